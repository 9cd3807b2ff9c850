// An operator on another OPC UA stack: it logs in, reads history in pages, lists the alarms and
// acknowledges each, excludes a sensor, and prints what it saw as one line of JSON.
const ua = require("../peer/node_modules/node-opcua");

const settings = JSON.parse(process.argv[2]);

async function readHistory(session, nodeId) {
  const pages = [];
  let continuationPoint;
  do {
    const result = await session.readHistoryValue(
      { nodeId, continuationPoint },
      new Date(settings.start),
      new Date(settings.end),
      { numValuesPerNode: 4, returnBounds: false },
    );
    pages.push(result.historyData.dataValues.map((data) => data.value.value));
    continuationPoint = result.continuationPoint;
  } while (continuationPoint);
  return pages;
}

async function readAlarms(session) {
  const fields = ["EventType", "EventId", "SourceName", "ActiveState.Id", "ConditionId"];
  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 50,
    publishingEnabled: true,
  });
  const item = await subscription.monitor(
    { nodeId: "i=2253", attributeId: ua.AttributeIds.EventNotifier },
    { queueSize: 1, filter: ua.constructEventFilter(fields, ua.ofType("ConditionType")) },
    ua.TimestampsToReturn.Both,
  );
  const alarms = [];
  const ended = new Promise((resolve) =>
    item.on("changed", (values) => {
      const [type, eventId, source, active, conditionId] = values.map((each) => each.value);
      if (type.value === ua.ObjectTypeIds.RefreshEndEventType) resolve();
      if (conditionId) alarms.push({ eventId, source, active, conditionId });
    }),
  );
  await ua.callConditionRefresh(session, subscription.subscriptionId);
  await ended;
  return [...alarms];
}

async function main() {
  const client = ua.OPCUAClient.create({
    endpointMustExist: false,
    applicationUri: "urn:127.0.0.1:opcua-rdr",
    securityMode: ua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: ua.SecurityPolicy.Aes256_Sha256_RsaPss,
    certificateFile: settings.certificate,
    privateKeyFile: settings.key,
    clientCertificateManager: new ua.OPCUACertificateManager({
      rootFolder: settings.folder,
      automaticallyAcceptUnknownCertificate: true,
    }),
  });
  await client.connect(settings.url);
  const session = await client.createSession({
    type: ua.UserTokenType.UserName,
    userName: "shift",
    password: settings.password,
  });
  const index = (await session.readNamespaceArray()).indexOf("urn:opcua-rdr:cooler");
  const node = (name) => `ns=${index};s=${name}`;

  const seen = { pages: await readHistory(session, node("F1.Reconciled")), alarms: [] };
  const unit = await session.read({ nodeId: node("F1.Reconciled.EngineeringUnits") });
  seen.unit = unit.value.value.displayName.text;
  for (const alarm of await readAlarms(session)) {
    const answer = await session.acknowledgeCondition(alarm.conditionId, alarm.eventId, "seen");
    seen.alarms.push([alarm.source, alarm.active, answer.name]);
  }
  const excluded = await session.call({
    objectId: node("_Service"),
    methodId: node("_Service.Exclude"),
    inputArguments: [{ dataType: ua.DataType.String, value: "F1" }],
  });
  seen.excluded = excluded.statusCode.name;
  console.log(JSON.stringify(seen));
}

process.stdin.on("close", () => process.exit()).resume();
main().catch((error) => {
  console.error(error);
  process.exit(1);
});
