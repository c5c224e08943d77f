package main

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"

	"github.com/postern-authz/postern/authz"
)

// change is an operation whose result is a sentence. In that sentence, each
// {NAME} stands for an argument.
type change struct {
	use                  string
	short, long, example string
	platform             bool
	do                   func(ctx context.Context, c call) error
	done                 string
	// idle, if set, replaces done when no access has changed.
	idle string
	// loser, if set, names the argument whose remaining access is worth knowing.
	loser string
}

type receipt struct {
	Done string `json:"done"`
	// Unchanged is set where a removal found nothing to remove.
	Unchanged bool `json:"unchanged,omitempty"`
	// Remaining and Groups are what the principal still has.
	Remaining []authz.Assignment `json:"remaining,omitempty"`
	Groups    []string           `json:"groups,omitempty"`
}

func (ch change) command(a *app) *cobra.Command {
	return operation[receipt]{
		use: ch.use, short: ch.short, long: ch.long, example: ch.example, platform: ch.platform, changes: true,
		do: ch.run, draw: drawReceipt,
	}.command(a)
}

func (ch change) run(ctx context.Context, c call) (r receipt, err error) {
	if err := ch.do(ctx, c); err != nil {
		return r, err
	}
	sentence := ch.done
	if ch.idle != "" {
		changed, err := c.queries.HasAnnounced(ctx)
		if err != nil {
			return r, err
		}
		if r.Unchanged = !changed; r.Unchanged {
			sentence = "Nothing changed: " + ch.idle
		}
	}
	words := []string{"{SCOPE}", place(c.args["SCOPE"]), "{WHERE}", where(c.tenant)}
	for name, value := range c.args {
		words = append(words, "{"+name+"}", value)
	}
	r.Done = strings.NewReplacer(words...).Replace(sentence)
	if ch.loser == "" {
		return r, nil
	}
	// One who may make the change may not be allowed to look, and the savepoint keeps the change.
	err = pgx.BeginFunc(ctx, c.tx, func(pgx.Tx) error { return r.addRemaining(ctx, c, c.args[ch.loser]) })
	if errors.Is(err, authz.ErrDenied) {
		err = nil
	}
	return r, err
}

func (r *receipt) addRemaining(ctx context.Context, c call, principal string) (err error) {
	r.Remaining, err = allPages(func(page authz.Page) (authz.List[authz.Assignment], error) {
		return c.ListAssignmentsOf(ctx, c.tenant, principal, page)
	})
	for i := range r.Remaining {
		r.Remaining[i].Tenant = c.args["TENANT"] // The platform prints as "".
	}
	if err != nil || c.tenant == authz.Platform {
		return err
	}
	why, err := c.Explain(ctx, c.tenant, principal, "authz:inspect", "")
	r.Groups = slices.DeleteFunc(why.Holders, func(holder string) bool { return holder == principal || !strings.HasPrefix(holder, "group:") })
	return err
}

func drawReceipt(p *page, r receipt) {
	p.line("%s", r.Done)
	for _, a := range r.Remaining {
		var terms string
		if !a.ExpiresAt.IsZero() {
			terms += ", until " + showTime(a.ExpiresAt)
		}
		if a.Source != "" {
			terms += ", from " + a.Source
		}
		p.line("Still assigned: %s at %s%s.", a.Role, place(a.Scope), terms)
	}
	if len(r.Groups) > 0 {
		p.line("Still in: %s.", strings.Join(r.Groups, ", "))
	}
}
