<?xml version="1.0" encoding="utf-8"?>
<!-- labgate's own types. Clients may store these ids: never change or reuse one. -->
<UANodeSet xmlns="http://opcfoundation.org/UA/2011/03/UANodeSet.xsd">
  <NamespaceUris>
    <Uri>urn:labgate</Uri>
    <Uri>http://opcfoundation.org/UA/Scales/V2/</Uri>
  </NamespaceUris>
  <Aliases>
    <Alias Alias="Double">i=11</Alias>
    <Alias Alias="EUInformation">i=887</Alias>
    <Alias Alias="HasModellingRule">i=37</Alias>
    <Alias Alias="HasTypeDefinition">i=40</Alias>
    <Alias Alias="HasSubtype">i=45</Alias>
    <Alias Alias="HasProperty">i=46</Alias>
    <Alias Alias="HasComponent">i=47</Alias>
    <Alias Alias="PropertyType">i=68</Alias>
    <Alias Alias="Mandatory">i=78</Alias>
    <Alias Alias="SimpleProductType">ns=2;i=20</Alias>
    <Alias Alias="TargetItemType">ns=2;i=51</Alias>
  </Aliases>
  <UAObjectType NodeId="ns=1;i=1" BrowseName="1:WeighingProductType">
    <References>
      <Reference ReferenceType="HasSubtype" IsForward="false">SimpleProductType</Reference>
      <Reference ReferenceType="HasComponent">ns=1;i=2</Reference>
    </References>
  </UAObjectType>
  <UAVariable NodeId="ns=1;i=2" BrowseName="1:NominalWeight" DataType="Double">
    <References>
      <Reference ReferenceType="HasTypeDefinition">TargetItemType</Reference>
      <Reference ReferenceType="HasModellingRule">Mandatory</Reference>
      <Reference ReferenceType="HasProperty">ns=1;i=3</Reference>
    </References>
  </UAVariable>
  <UAVariable NodeId="ns=1;i=3" BrowseName="EngineeringUnits" DataType="EUInformation">
    <References>
      <Reference ReferenceType="HasTypeDefinition">PropertyType</Reference>
      <Reference ReferenceType="HasModellingRule">Mandatory</Reference>
    </References>
  </UAVariable>
</UANodeSet>
