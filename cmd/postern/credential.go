package main

import (
	"context"
	"encoding/json"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/internal/cli/document"
	"github.com/postern-authz/postern/internal/lib/yamlfile"
)

func newCredentialCommand(a *app) *cobra.Command {
	return parentCommand("credential", "Issue, list and end API keys",
		newCredentialCreateCommand(a),
		operation[[]authz.Credential]{
			use:     "list TENANT [PRINCIPAL]",
			short:   "List a tenant's keys, or one principal's",
			example: `  postern credential list 1 user:ada`,
			do: func(ctx context.Context, c call) ([]authz.Credential, error) {
				return allPages(func(page authz.Page) (authz.List[authz.Credential], error) {
					return c.ListCredentials(ctx, c.tenant, c.args["PRINCIPAL"], page)
				})
			},
			draw: tableOf([]string{"ID", "PRINCIPAL", "NAME", "EXPIRES", "REVOKED", "LAST USED", "PERMISSIONS"}, func(k authz.Credential) []string {
				permissions := strings.Join(k.Spec.Permissions, " ")
				if n := len(k.Spec.Limits); n > 0 {
					permissions += " (" + howMany(n, "limit", "limits") + ")"
				}
				return []string{k.ID, k.Principal, k.Name, showTime(k.ExpiresAt), showTime(k.RevokedAt), showTime(k.LastUsedAt), permissions}
			}),
		}.command(a),
		change{
			use:     "revoke TENANT ID",
			short:   "End a key at once",
			example: `  postern credential revoke 1 "$KEY_ID"`,
			do:      func(ctx context.Context, c call) error { return c.RevokeCredential(ctx, c.tenant, c.args["ID"]) },
			done:    "Revoked credential {ID} {WHERE}.",
			idle:    "credential {ID} is revoked already.",
		}.command(a),
		newCredentialExpireCommand(a))
}

type issued struct {
	ID     string `json:"id"`
	Secret string `json:"secret"`
}

func newCredentialCreateCommand(a *app) *cobra.Command {
	var permissions []string
	var specFile string
	var expiresAt timeFlag
	cmd := operation[issued]{
		use:   "create TENANT PRINCIPAL NAME",
		short: "Issue a key, and show its secret this once",
		long: `Issue an API key, which never allows more than its principal holds. Only a hash
of the secret is stored, so this is the one time that it is shown.

A spec is a YAML or JSON file, which can set limits too:

  permissions: ["miner:read", "miner:reboot"]
  limits:
    - {permissions: ["miner:reboot"], within: ["site:11"], match: {tag: ["rack1-*"]}}

` + timeHelp,
		example: `  postern credential create 1 user:ada dashboard --permission miner:read,site:read
  postern credential create 1 user:ada rebooter --spec key.yaml --expires-at +90d`,
		changes: true,
		do: func(ctx context.Context, c call) (key issued, err error) {
			spec := authz.CredentialSpec{Permissions: permissions}
			if specFile != "" {
				if spec, err = readSpec(specFile); err != nil {
					return key, err
				}
			}
			key.ID, key.Secret, err = c.CreateCredential(ctx, authz.Credential{
				Tenant: c.tenant, Principal: c.args["PRINCIPAL"], Name: c.args["NAME"], Spec: spec, ExpiresAt: expiresAt.Time,
			})
			return key, err
		},
		draw: func(p *page, key issued) {
			p.line("id:     %s", key.ID)
			p.line("secret: %s", key.Secret)
		},
	}.command(a)
	cmd.Flags().StringSliceVar(&permissions, "permission", nil, "the `permissions` and wildcards that it may use")
	cmd.Flags().StringVar(&specFile, "spec", "", "`file` of permissions and limits")
	cmd.Flags().Var(&expiresAt, "expires-at", "when it ends (default: never)")
	cmd.MarkFlagsOneRequired("permission", "spec")
	cmd.MarkFlagsMutuallyExclusive("permission", "spec")
	_ = cmd.MarkFlagFilename("spec", "yaml", "yml", "json") // The flag exists.
	return cmd
}

func newCredentialExpireCommand(a *app) *cobra.Command {
	var at timeFlag
	cmd := operation[receipt]{
		use:     "expire TENANT ID",
		short:   "Bring a key's expiry forward",
		long:    "Make a key expire no later than a time. It never extends one.\n\n" + timeHelp,
		example: `  postern credential expire 1 "$KEY_ID" --at +24h`,
		changes: true,
		do: func(ctx context.Context, c call) (receipt, error) {
			done := "Credential " + c.args["ID"] + " expires no later than " + showTime(at.Time) + "."
			return receipt{Done: done}, c.ExpireCredential(ctx, c.tenant, c.args["ID"], at.Time)
		},
		draw: drawReceipt,
	}.command(a)
	cmd.Flags().Var(&at, "at", "the latest time at which it ends")
	cmd.MarkFlagsOneRequired("at")
	return cmd
}

// readSpec refuses an unknown key, since a mistyped limit would limit nothing.
func readSpec(path string) (authz.CredentialSpec, error) {
	file, err := yamlfile.Load(path)
	if err != nil {
		return authz.CredentialSpec{}, err
	}
	root := document.Root(file)
	top := root.Only("permissions", "limits", "level")
	spec := authz.CredentialSpec{Permissions: top.Need("permissions").Texts(), Limits: readLimits(top.Get("limits"), "permissions", "any")}
	if level := top.Get("level"); level.Exists() {
		if spec.Level, err = strconv.Atoi(level.Number().String()); err != nil {
			level.Fail("a level is a whole number")
		}
	}
	return spec, root.Err()
}

func readLimits(list document.Node, more ...string) (limits []authz.Limit) {
	for _, item := range list.List() {
		keys := item.Only(append(more, "within", "match", "max", "when")...)
		limit := authz.Limit{
			Permissions: keys.Get("permissions").Texts(), Within: keys.Get("within").Texts(), When: keys.Get("when").Texts(),
			Match: map[string][]string{}, Max: map[string]json.Number{},
		}
		globs, ceilings := keys.Get("match").Mapping(), keys.Get("max").Mapping()
		for _, attribute := range globs.Keys() {
			limit.Match[attribute] = append([]string{}, globs.Get(attribute).Texts()...)
		}
		for _, attribute := range ceilings.Keys() {
			limit.Max[attribute] = ceilings.Get(attribute).Number()
		}
		if members := keys.Get("any"); members.Exists() {
			limit.Any = append([]authz.Limit{}, readLimits(members)...)
		}
		limits = append(limits, limit)
	}
	return limits
}
