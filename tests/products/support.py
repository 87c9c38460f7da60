"""What the tests of products share."""

from asyncua import ua

SCALES = "http://opcfoundation.org/UA/Scales/V2/"
OUR_TYPE = ua.NodeId(1, 2)
TARE, NOMINAL = "PresetTare", "NominalWeight"
MINUS, PLUS = "NominalWeight/MinusTolerance", "NominalWeight/PlusTolerance"


class Preset:
    """One client's view of one scale's ProductionPreset."""

    def __init__(self, device):
        self.device = device
        self.root = device.scale.at("ProductionPreset")
        self.products = self.root.at("Products")

    async def add(self, product_id, name="", kind=OUR_TYPE):
        return await self.root.call("AddProduct", name, product_id, kind)

    async def do(self, verb, product_id):
        await self.root.call(f"{verb}Product", product_id)

    async def write(self, product_id, path, value):
        value = ua.LocalizedText(value) if path == "ProductName" else value
        await (await self.products.node(f"{product_id}/{path}")).write_value(value)

    async def release(self, product_id):
        return await self.products.call(f"{product_id}/Lock/ExitLock")

    async def selected(self):
        """CurrentProducts, with which every ProductMode must agree."""
        current = await self.root.value("CurrentProducts")
        modes = {each: await self.products.value(f"{each}/ProductMode") for each in await self.products.members()}
        assert sorted(current) == sorted(each for each, is_processing in modes.items() if is_processing)
        return current


async def preset_of(lab, name, application_uri="urn:test:client"):
    """In a new session, once the balance is online."""
    device = (await lab.connect(application_uri)).device(name)
    await device.online()
    return Preset(device)


async def product_type(client, name):
    """ProductType, or one of its direct subtypes."""
    index = await client.get_namespace_index(SCALES)
    base = await client.nodes.base_object_type.get_child(f"{index}:ProductType")
    return (base if name == "ProductType" else await base.get_child(f"{index}:{name}")).nodeid
