// A plant's server on another OPC UA stack: Float tags, and at most 10 items in a call.
// Its one argument is JSON: { port, folder, namespaces, tags: { name: mean }, sigma, password }.
// With a password it speaks only SignAndEncrypt, to trusted clients, as the user "rdr".
const path = require("node:path");
const ua = require("node-opcua");

const settings = JSON.parse(process.argv[2]);
const PLANT = "urn:peer:plant";
const LIMIT = 10;

let seed = settings.seed;
function uniform() {
  seed = (seed * 48271) % 2147483647;
  return seed / 2147483647;
}
function normal() {
  return Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
}

function addTags(addressSpace, uri) {
  const namespace = addressSpace.registerNamespace(uri);
  const folder = namespace.addFolder(addressSpace.rootFolder.objects, { browseName: uri });
  const add = (name, value, accessLevel) =>
    namespace.addVariable({
      componentOf: folder,
      browseName: name,
      nodeId: `s=${name}`,
      dataType: "Float",
      minimumSamplingInterval: 0,
      accessLevel,
      userAccessLevel: accessLevel,
      value: { dataType: ua.DataType.Float, value },
    });

  for (const [name, mean] of Object.entries(settings.tags)) {
    // Other namespaces have the same ids with absurd values, for a client that keeps an old index.
    const meter = add(`${name}.PV`, uri === PLANT ? mean : -1000, "CurrentRead");
    add(`${name}.REC`, 0, "CurrentRead | CurrentWrite");
    if (uri === PLANT) {
      addressSpace.installHistoricalDataNode(meter, { maxOnlineValues: 2000 });
      const value = () => mean + settings.sigma * normal();
      setInterval(() => meter.setValueFromSource({ dataType: "Float", value: value() }), 50);
    }
  }
}

async function main() {
  const store = (name) =>
    new ua.OPCUACertificateManager({
      rootFolder: path.join(settings.folder, name),
      automaticallyAcceptUnknownCertificate: false,
    });
  const secure = Boolean(settings.password);
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: settings.port,
    serverInfo: { applicationUri: settings.uri },
    serverCertificateManager: store("pki"),
    userCertificateManager: store("pki"),
    certificateFile: path.join(settings.folder, "certificate.pem"),
    securityModes: [ua.MessageSecurityMode[secure ? "SignAndEncrypt" : "None"]],
    securityPolicies: [ua.SecurityPolicy[secure ? "Basic256Sha256" : "None"]],
    allowAnonymous: !secure,
    userManager: { isValidUser: (user, given) => user === "rdr" && given === settings.password },
    serverCapabilities: {
      maxBrowseContinuationPoints: 2,
      operationLimits: {
        maxMonitoredItemsPerCall: LIMIT,
        maxNodesPerBrowse: LIMIT,
        maxNodesPerHistoryReadData: LIMIT,
        maxNodesPerRead: LIMIT,
        maxNodesPerWrite: LIMIT,
      },
    },
  });
  await server.initialize();
  for (const uri of settings.namespaces) addTags(server.engine.addressSpace, uri);
  await server.start();
  console.log("ready");
}

// The test holds our standard input, so we end with it however it ends.
process.stdin.on("close", () => process.exit()).resume();
main().catch((error) => {
  console.error(error);
  process.exit(1);
});
