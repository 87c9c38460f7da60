// node-opcua decodes a weight: as it likes, and from the dictionaries alone. Usage: weight.js URL NODE_ID PKI_FOLDER
import { OPCUACertificateManager } from "node-opcua-certificate-manager";
import { AttributeIds, DataTypeExtractStrategy, OPCUAClient } from "node-opcua-client";

const [url, nodeId, rootFolder] = process.argv.slice(2);
const seen = [];
for (const dataTypeExtractStrategy of [DataTypeExtractStrategy.Force103, DataTypeExtractStrategy.Auto]) {
  const client = OPCUAClient.create({
    dataTypeExtractStrategy,
    connectionStrategy: { maxRetry: 0 },
    clientCertificateManager: new OPCUACertificateManager({ rootFolder }),
  });
  await client.withSessionAsync(url, async (session) => {
    const { gross, net, tare } = (await session.read({ nodeId, attributeId: AttributeIds.Value })).value.value;
    seen.push([gross, net, tare]);
  });
}
console.log(JSON.stringify(seen));
process.exit(0);
