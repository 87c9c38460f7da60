// Takes the lock, subscribes to a weight and to events, and prints all that it hears, one JSON line each.
// A line on standard input makes it renew the lock.
import { createInterface } from "node:readline";
import { OPCUACertificateManager } from "node-opcua-certificate-manager";
import { AttributeIds, OPCUAClient, TimestampsToReturn, UserTokenType, constructEventFilter } from "node-opcua-client";

const [url, userName, password, pki] = process.argv.slice(2);
const unit = "ns=2;s=DeviceSet/b/FunctionalUnitSet/BalanceUnit";
const say = (kind, value) => console.log(JSON.stringify({ [kind]: value }));

const client = OPCUAClient.create({
  applicationName: "Outage",
  endpointMustExist: false,
  securityMode: "SignAndEncrypt",
  securityPolicy: "Basic256Sha256",
  requestedSessionTimeout: 600_000,
  defaultSecureTokenLifetime: 2000,
  connectionStrategy: { maxRetry: -1, initialDelay: 200, maxDelay: 1000 },
  clientCertificateManager: new OPCUACertificateManager({ rootFolder: pki, automaticallyAcceptUnknownCertificate: true }),
});
client.on("connection_lost", () => say("lost", true));
client.on("security_token_renewed", () => say("renewed", true));
await client.connect(url);
const session = await client.createSession({ type: UserTokenType.UserName, userName, password });
await new Promise((resolve) => setTimeout(resolve, 5000)); // Idle through several tokens.

const lock = async (method, ...inputArguments) =>
  (await session.call({ objectId: `${unit}/Lock`, methodId: `${unit}/Lock/${method}`, inputArguments })).outputArguments[0].value;
const subscription = await session.createSubscription2({
  requestedPublishingInterval: 100,
  requestedLifetimeCount: 6000,
  requestedMaxKeepAliveCount: 10,
  publishingEnabled: true,
});
const monitor = (nodeId, attributeId, filter) =>
  subscription.monitor({ nodeId, attributeId }, { samplingInterval: 0, queueSize: 1000, filter }, TimestampsToReturn.Both);
const weight = await monitor(`${unit}/FunctionSet/CurrentWeight/SensorValue`, AttributeIds.Value);
weight.on("changed", (sample) => say("weight", sample.value.value));
const events = await monitor(unit, AttributeIds.EventNotifier, constructEventFilter(["Message"]));
events.on("changed", ([message]) => say("event", message.value.text));
say("locked", await lock("InitLock", { dataType: "String", value: "" }));

for await (const _ of createInterface({ input: process.stdin })) say("still locked", await lock("RenewLock"));
process.exit(0);
