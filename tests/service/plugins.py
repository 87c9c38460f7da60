"""Installs plugins for a lab's gateway."""


def register(folder, name, module):
    (record := folder / f"{module}-1.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1\n")
    (record / "entry_points.txt").write_text(f"[labgate.drivers]\n{name} = {module}:DRIVER\n")


def install(lab, name, source):
    """Returns the folder, which is on the gateway's path."""
    folder, module = lab.folder / "plügins", name.replace("-", "_")
    register(folder, name, module)
    (folder / f"{module}.py").write_text(source)
    lab.environment["PYTHONPATH"] = str(folder)
    return folder
