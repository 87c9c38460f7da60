"""The binary type dictionaries, as a client older than DataTypeDefinition follows them."""

import io
from xml.etree import ElementTree

from asyncua import ua

from labgate.opcua.model.space import AddressSpace
from labgate.opcua.model.table import NAMESPACES, by_id, standard

SCHEMA = "http://opcfoundation.org/BinarySchema/"
PRIMITIVES = {"Bit", "Boolean", "SByte", "Byte", "Float", "Double", "String", "DateTime", "Guid", "ByteString"}
PRIMITIVES |= {f"{sign}Int{bits}" for sign in ("", "U") for bits in (16, 32, 64)}


def value(node):
    return AddressSpace().source_of(node).sample().value


def dictionaries():
    return by_id(ua.NodeId(ua.ObjectIds.OPCBinarySchema_TypeSystem)).related("HasComponent")


def definitions(dictionary):
    return {each.get("Name"): each for each in ElementTree.fromstring(value(dictionary)) if each.get("Name")}


def subtypes(data_type):
    return [below for each in data_type.related("HasSubtype") for below in (each, *subtypes(each))]


def described(data_type):
    (encoding,) = (each for each in data_type.related("HasEncoding") if each.name.Name == "Default Binary")
    (description,) = encoding.related("HasDescription")
    assert description.related("HasDescription", forward=False) == [encoding]
    assert description.type is standard("DataTypeDescriptionType")
    return description.related("HasComponent", forward=False)[0], value(description)


def test_each_encoding_leads_to_its_structure_in_its_namespaces_dictionary():
    defined = {each: definitions(each) for each in dictionaries()}
    structures = [each for each in subtypes(standard("Structure")) if "abstract" not in each.row]
    assert len(structures) > 150
    for structure in structures:
        dictionary, name = described(structure)
        assert dictionary.id.NamespaceIndex == structure.id.NamespaceIndex
        assert defined[dictionary][name].tag == f"{{{SCHEMA}}}StructuredType"
    by_index = {each.id.NamespaceIndex: names for each, names in defined.items()}
    assert all(each.name.Name in by_index[each.id.NamespaceIndex] for each in subtypes(standard("Enumeration")))


def test_each_dictionary_names_its_namespace_and_uses_only_what_is_defined_or_imported():
    known = {value(each.child("NamespaceUri")): definitions(each).keys() for each in dictionaries()}
    known[SCHEMA] = PRIMITIVES
    for dictionary in dictionaries():
        root, uri = ElementTree.fromstring(value(dictionary)), list(NAMESPACES.values())[dictionary.id.NamespaceIndex]
        assert root.get("TargetNamespace") == value(dictionary.child("NamespaceUri")) == uri
        assert value(dictionary.child("Deprecated")) is True
        prefixes = dict(each for _, each in ElementTree.iterparse(io.BytesIO(value(dictionary)), ["start-ns"]))
        assert {each.get("Namespace") for each in root.iterfind("{*}Import")} == {*prefixes.values()} - {SCHEMA, uri}
        for each in root.iter():
            if used := each.get("TypeName") or each.get("BaseType"):
                prefix, name = used.split(":")
                assert name in known[prefixes[prefix]] and name.isidentifier(), used


def test_a_structure_is_described_as_it_is_on_the_wire():
    def layout(type_name):
        dictionary, name = described(standard(type_name))
        return [" ".join(each.attrib.values()) for each in definitions(dictionary)[name]]

    assert layout("Scales:WeightType") == ["Gross opc:Double", "Net opc:Double", "Tare opc:Double"]
    assert layout("Scales:RecipeReportElementType") == ["ReportMessage ua:LocalizedText", "Timestamp opc:DateTime"]
    assert layout("EnumField")[::3] == ["Value opc:Int64", "Name opc:String"]
    assert layout("KeyValuePair") == ["Key ua:QualifiedName", "Value ua:Variant"]
    assert "TransportSettings ua:ExtensionObject" in layout("WriterGroupDataType")
    assert "State ua:ServerState" in layout("ServerStatusDataType")
    assert layout("ISA95:ISA95WorkMasterDataType") == [
        "DescriptionSpecified opc:Bit",
        "ParametersSpecified opc:Bit",
        "Reserved1 opc:Bit 30",
        "ID opc:String",
        "Description ua:LocalizedText DescriptionSpecified",
        "NoOfParameters opc:Int32 ParametersSpecified",
        "Parameters tns:ISA95ParameterDataType NoOfParameters ParametersSpecified",
    ]
