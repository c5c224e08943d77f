// Package gate decides whether a request may reach its handler. Packages
// httpgate, grpcgate, connectgate and msggate fit it to a transport.
//
// The application authenticates, with a function from request to identity. The
// gate checks the [Rule] of the route, method or opcode, and puts the identity
// and its snapshot in the context, so that [authz.Client.DB] in the handler is
// already filtered.
//
//	gate.Exempt()
//	gate.Public()
//	gate.Authenticated()
//	gate.Require("site:create")
//	gate.Require("miner:read").Somewhere()
//	gate.Require("miner:reboot").At("miner", httpgate.PathValue("id"))
//	gate.Level(50).At("site", gate.From((*pb.DrainRequest).GetSiteId))
//
// Whatever has no rule is refused, and each adapter's Verify lists such faults
// before the server starts. Every refusal is a [*Refusal].
//
// [Table], [Call], [Stream] and the methods of [Gate] are for writing adapters.
package gate
