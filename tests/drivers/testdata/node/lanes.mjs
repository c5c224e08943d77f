import { createHash } from "node:crypto";
import pg from "pg";

const client = new pg.Client({ connectionString: process.env.DATABASE_URL });
await client.connect();

// Runs work in a transaction that acts as the principal.
async function actingAs(principal, work) {
  await client.query("BEGIN");
  try {
    await client.query("SELECT authz.act_as($1, $2)", ["1", principal]);
    const result = await work();
    await client.query("COMMIT");
    return result;
  } catch (error) {
    await client.query("ROLLBACK");
    throw error;
  }
}

// A named statement keeps its plan, so each token gets a statement of its own.
function named(sql, token) {
  const text = `${sql}\n${token}`;
  return { name: createHash("sha1").update(text).digest("hex"), text };
}

const lanes = "SELECT id::int FROM lanes WHERE id > $1 ORDER BY id";
const ids = async (query) => JSON.stringify((await client.query(query, [0])).rows.map((row) => row.id));

const tokens = {};
for (const principal of ["user:lee", "user:bo", "user:stranger"]) {
  await actingAs(principal, async () => {
    tokens[principal] = (await client.query("SELECT authz.plan_token() AS token")).rows[0].token;
    console.log(principal, "plain", await ids(lanes), "named", await ids(named(lanes, tokens[principal])));
  });
}
for (const [principal, other] of [["user:lee", "user:bo"], ["user:bo", "user:lee"]]) {
  console.log(principal, "with the token of", other, await actingAs(principal, () => ids(named(lanes, tokens[other]))));
}
console.log("prepared statements", (await client.query("SELECT count(*) FROM pg_prepared_statements")).rows[0].count);

await actingAs("user:lee", () => client.query("INSERT INTO lanes VALUES (9, 2)")).catch((error) => console.log("refused with", error.code));
console.log("no identity", await ids(lanes));
await client.end();
