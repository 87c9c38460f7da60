// node-opcua's discovery server, on loopback alone. Usage: server.js PORT PKI_FOLDER [old]
// An old one lacks RegisterServer2. Each registration is printed as a line of JSON.
const dgram = require("node:dgram");
const { EventEmitter } = require("node:events");
const net = require("node:net");

// It has no option for either: multicast DNS gets a socket that is none, and the listener gets its host.
dgram.createSocket = () =>
  Object.assign(new EventEmitter(), { bind: last, send: last, close: last });
function last(...given) {
  if (typeof given.at(-1) === "function") setImmediate(given.at(-1));
}
const listen = net.Server.prototype.listen;
net.Server.prototype.listen = function (options, done) {
  return listen.call(this, { port: options.port, host: "127.0.0.1" }, done);
};

const { OPCUACertificateManager } = require("node-opcua-certificate-manager");
const { OPCUADiscoveryServer } = require("node-opcua-server-discovery");

const [port, rootFolder, age] = process.argv.slice(2);
if (age === "old") delete OPCUADiscoveryServer.prototype._on_RegisterServer2Request;
const server = new OPCUADiscoveryServer({
  port: Number(port),
  hostname: "127.0.0.1",
  serverCertificateManager: new OPCUACertificateManager({ rootFolder, automaticallyAcceptUnknownCertificate: false }),
});
server.on("onRegisterServer", (entry) =>
  setImmediate(() => console.log(JSON.stringify(entry.discoveryConfiguration.map((each) => each.serverCapabilities)))),
);
server.start().then(() => console.log("ready"));
