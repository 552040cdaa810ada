// An agent in Node, with nothing from Cortex but its .proto files.
//
//   npm ci
//   CORTEX_ADDR=127.0.0.1:9090 CORTEX_AGENT_ID=kai node agent.js
import { randomUUID } from "node:crypto";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const { CORTEX_ADDR = "127.0.0.1:9090", CORTEX_AGENT_ID = "kai", CORTEX_TOKEN } = process.env;

const definition = protoLoader.loadSync(["abi/cortexv1/graph.proto", "abi/cortexv1/check.proto"], {
  includeDirs: [fileURLToPath(new URL("../..", import.meta.url))],
  keepCase: true,
  longs: Number,
  defaults: true,
});
const { GraphService, CheckService } = grpc.loadPackageDefinition(definition).cortex.v1;

// Beyond loopback, use grpc.credentials.createSsl(ca) and a token.
const graph = new GraphService(CORTEX_ADDR, grpc.credentials.createInsecure());
const checks = new CheckService(CORTEX_ADDR, grpc.credentials.createInsecure());

const headers = new grpc.Metadata();
headers.set("x-cortex-agent-id", CORTEX_AGENT_ID);
headers.set("x-cortex-reason-bin", Buffer.from("running the Node example"));
if (CORTEX_TOKEN) headers.set("authorization", `Bearer ${CORTEX_TOKEN}`);

const call = (client, method, request) => promisify(client[method]).call(client, request, headers);

async function* search(query) {
  let page_token = "";
  do {
    const page = await call(graph, "SearchNodes", { query, page_token });
    yield* page.nodes;
    page_token = page.next_page_token;
  } while (page_token);
}

// With an id of its own, a create can be sent again after a lost answer.
const fact = await call(graph, "CreateNode", {
  node: { id: randomUUID(), kind: "fact", title: "The deploy key rotates on Mondays", tags: ["ops"], importance: 0.8 },
});
const decision = await call(graph, "CreateNode", { node: { id: randomUUID(), kind: "decision", title: "Deploy on Tuesdays" } });
await call(graph, "CreateEdge", { edge: { from: decision.id, to: fact.id, relation: "follows_from" } });
console.log(`stored ${fact.id} as ${fact.owner}`);

for await (const node of search("deploy")) console.log(`found ${node.kind}: ${node.title}`);

// An update that names the version it read fails if someone else came first.
const update = { node: { id: fact.id, importance: 0.9 }, update_mask: { paths: ["importance"] }, expected_version: fact.version };
console.log(`updated to version ${(await call(graph, "UpdateNode", update)).version}`);
try {
  await call(graph, "UpdateNode", update);
} catch (error) {
  if (error.code !== grpc.status.ABORTED) throw error;
  console.log("a stale update was refused");
}

let exported = 0;
for await (const batch of graph.Export({}, headers)) exported += batch.items.length;
console.log(`exported ${exported} items`);

const answer = await call(checks, "Check", { action: { name: "write" }, resource: { type: "audit_log" } });
console.log(`may write the audit log: ${answer.allow} (${answer.reason})`);

graph.close();
checks.close();
