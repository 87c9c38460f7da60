"""The string of a NodeId is its browse path below Objects."""


def identifier_of(*path: str) -> str:
    return "/".join(name.replace("%", "%25").replace("/", "%2F") for name in path)


def path_of(identifier: str) -> list[str]:
    return [name.replace("%2F", "/").replace("%25", "%") for name in identifier.split("/")]
