// A client on another OPC UA stack. It prints a line of JSON for each change of the given nodes.
// Its one argument is JSON: { url, folder, namespace, nodes: [string id] }.
const { once } = require("node:events");
const ua = require("node-opcua");

const settings = JSON.parse(process.argv[2]);

async function main() {
  const client = ua.OPCUAClient.create({
    endpointMustExist: false,
    clientCertificateManager: new ua.OPCUACertificateManager({ rootFolder: settings.folder }),
    connectionStrategy: { initialDelay: 200, maxDelay: 500, maxRetry: 200 },
  });
  await client.connect(settings.url);
  const session = await client.createSession();
  const index = (await session.readNamespaceArray()).indexOf(settings.namespace);
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 100,
    publishingEnabled: true,
  });
  for (const node of settings.nodes) {
    const item = ua.ClientMonitoredItem.create(
      subscription,
      { nodeId: `ns=${index};s=${node}`, attributeId: ua.AttributeIds.Value },
      { samplingInterval: 50, queueSize: 100 },
      ua.TimestampsToReturn.Both,
    );
    item.on("changed", (data) => {
      const time = data.sourceTimestamp && data.sourceTimestamp.getTime() / 1000;
      const status = data.statusCode.name;
      console.log(JSON.stringify({ node, value: data.value.value, status, time }));
    });
    await once(item, "initialized");
  }
}

process.stdin.on("close", () => process.exit()).resume();
main().catch((error) => {
  console.error(error);
  process.exit(1);
});
