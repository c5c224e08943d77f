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
//
// # Faults
//
// An empty list of permissions, a level below 1, a nil function, an unknown permission, a message of the
// wrong type, and a panic in a key, picker or authenticator are all internal errors. Verify also finds an
// unknown resource in At, a wildcard that the pattern lacks, and a key function for another type of message.
//
// A caller with no identity at all has no snapshot. Unless the model gives "anyone" global rows, the gate
// runs one query for all such callers in each [Config.RecheckEvery].
//
// # Streams
//
// To open a stream whose rule uses At or Pick, the caller must hold the rule's permissions somewhere, or
// for Pick and Level be authenticated. The handler cannot send or [Recheck] until a message has passed, and
// should do nothing else before then. A stream that closes with no message is denied. The first refusal
// ends it, even if the handler ignores the error. It may ask for 1,000 different pairs of permission and
// scope, and the next ends it as [Invalid], in report-only mode too.
//
// A revoked or expired role or key, or a disabled principal, ends a stream within [Config.RecheckEvery] plus
// the time of that recheck, or within two rechecks if they take longer. A failed recheck ends it too. The
// handler's context is then cancelled, a blocked receive or send returns, and no further message passes.
// The client gets the status when the handler returns. A [Public] stream is never rechecked.
//
// Authenticate runs once for a stream, so the end of your own session ends it only through [ExpireAt].
// The snapshot in the context stays as it was at the start.
package gate
