package main

import (
	"os"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestGraphDrawsParentsLinksAndSourcesWithNoDatabase(t *testing.T) {
	t.Parallel()
	model := tempFile(t, "model.yaml", `
version: 1
tenant: {table: orgs, key: id}
permissions: {doc: [read]}
resources:
  end: {table: '"a<b>""]"', key: id, tenant: _org, parent: {end: up}}
  a-b: {table: users, key: id, global: true, through: [{resource: end, column: by, permissions: ["doc:*"]}]}
  a.b: {table: notes, follows: {end: end_id}}
roles: {reader: {permissions: all, held_by: [anyone]}}
assignments_from: {makers: {table: docs, user: maker, role: reader, scope: {end: id}}}
members_from: {teams: {table: crews, tenant: org, user: who, group: crew}}`)
	require.Equal(t, `flowchart TD
  root_tenant(["tenant<br/>orgs"])
  resource_a_b["a-b<br/>users"]
  root_platform(["platform<br/>all tenants"])
  resource_a_b_["a.b<br/>notes"]
  resource_end["end<br/>#34;a#60;b#62;#34;#34;#93;#34;"]
  assignments_from_makers[("makers<br/>docs")]
  members_from_teams[("teams<br/>crews")]
  held_by_anyone{{"anyone"}}
  root_platform -->|"global"| resource_a_b
  resource_end -.->|"by carries doc:#42;"| resource_a_b
  resource_end -->|"follows: end_id"| resource_a_b_
  resource_end -->|"up"| resource_end
  root_tenant -->|"#95;org"| resource_end
  assignments_from_makers ==>|"role reader"| resource_end
  members_from_teams ==>|"groups by crew"| root_tenant
  held_by_anyone ==>|"role reader"| root_platform
`, postern(t, "", "graph", model).want(exitYes).stdout)
	postern(t, "", "graph", tempFile(t, "bad.yaml", "version: 1\nresources: {a: {table: a, parent: {b: c}}}")).want(exitError, "bad.yaml:2:")
}

func TestTheReadmeHasTheExamplesDiagram(t *testing.T) {
	t.Parallel()
	readme, err := os.ReadFile("../../examples/fleet/README.md")
	require.NoError(t, err)
	require.Contains(t, string(readme), "```mermaid\n"+postern(t, "", "graph", fleetModel).want(exitYes).stdout+"```")
}
