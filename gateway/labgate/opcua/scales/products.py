"""A scale's ProductionPreset."""

from collections.abc import Callable
from functools import partial

from asyncua import ua

from labgate.opcua.common.locks import locking_services
from labgate.opcua.common.notifier import Notifier, Path, Verb, node_version
from labgate.opcua.common.sources import watch
from labgate.opcua.common.weights import WeightViews
from labgate.opcua.model.instance import Children, Members, Part, node_id
from labgate.opcua.model.node import GONE, Method, Source, StatusError
from labgate.opcua.model.table import by_id, standard
from labgate.runtime.capabilities.weighing.products import Product, Products
from labgate.runtime.core.observable import Live

PRODUCT_TYPE = "labgate:WeighingProductType"


def production_preset(products: Products, views: WeightViews, notifier: Notifier, path: Path) -> Part:
    folder = (*path, "Products")
    version = notifier.report_members(products.listed, folder, ("FolderType", PRODUCT_TYPE), Verb.NodeDeleted)
    return Part(children=partial(_preset, products, views, folder, version))


def _preset(products: Products, views: WeightViews, folder: Path, version: Live[str]) -> Children:
    async def load(product_id: str) -> Children | None:
        return _product(products, views, product_id) if product_id in products.listed.value else None

    members = Members(PRODUCT_TYPE, lambda: products.listed.value, load)
    return {
        "Products": Part(children=node_version(version), members=members),
        "CurrentProducts": watch(products.catalogue, lambda now: now.selected),
        "AddProduct": Method(products.add, arguments=_new_product, answer=partial(node_id, *folder)),
        "RemoveProduct": Method(products.remove),
        "SelectProduct": Method(products.select),
        "SwitchProduct": Method(products.switch),
        "DeselectProduct": Method(products.deselect),
    }


def _new_product(name: str, product_id: str, type_id: ua.NodeId) -> tuple[str, str]:
    wanted = by_id(type_id)
    if wanted is None or not wanted.is_a("Scales:ProductType"):
        raise StatusError(ua.StatusCodes.BadInvalidArgument, "the type is no ProductType")
    if wanted not in standard(PRODUCT_TYPE).lineage:  # A kind of product that a balance cannot honour.
        raise StatusError(ua.StatusCodes.BadNotSupported, "a balance cannot have that type of product")
    return name, product_id


def _product(products: Products, views: WeightViews, product_id: str) -> Children:
    def source(show: Callable[[Product], object]) -> Source:
        return watch(products.catalogue, lambda now: show(product) if (product := now.get(product_id)) else GONE)

    def mass(field: str, **more: object) -> Part:
        return Part(
            children={"EngineeringUnits": views.unit, **more},
            value=source(lambda product: views.number(getattr(product, field))),
            data_type="Double",
            setter=lambda value: (products.edit, product_id, field, views.grams(value)),
        )

    is_selected = source(lambda product: product.id in products.catalogue.value.selected)
    return {
        "ProductId": source(lambda product: product.id),
        "ProductName": Part(
            value=source(lambda product: product.name), setter=lambda name: (products.edit, product_id, "name", name)
        ),
        "ProductMode": Part(children={"TrueState": "Processing", "FalseState": "Not processing"}, value=is_selected),
        "PresetTare": mass("preset_tare"),
        "NominalWeight": mass(
            "nominal_weight",
            EURange=views.range(),
            MinusTolerance=mass("minus_tolerance"),
            PlusTolerance=mass("plus_tolerance"),
        ),
        "Lock": locking_services(products.locking(product_id)),
    }
