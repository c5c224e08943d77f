// Package otelauthz reports a client's decisions and cache events to OpenTelemetry.
//
//	observer, err := otelauthz.NewObserver(otel.GetMeterProvider())
//	client, err := authz.New(ctx, pool, authz.WithObserver(observer))
//
// It records three metrics:
//
//   - authz.decisions, by authz.outcome (allowed, denied or error) and authz.permission;
//   - authz.decision.duration, in seconds, by authz.outcome;
//   - authz.cache.events, by authz.cache.event.
//
// Each decision also adds the event authz.decision to the span in its context,
// with the tenant, the principal and the scope. Those stay out of the metrics,
// where their values would be too many.
package otelauthz

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	"go.opentelemetry.io/otel/trace"

	"github.com/postern-authz/postern/authz"
)

const scopeName = "github.com/postern-authz/postern/authz/otelauthz"

type instruments struct {
	decisions, cacheEvents metric.Int64Counter
	duration               metric.Float64Histogram
}

// NewObserver returns an observer for [authz.WithObserver].
func NewObserver(provider metric.MeterProvider) (authz.Observer, error) {
	if provider == nil {
		return nil, fmt.Errorf("%w: the meter provider is nil", authz.ErrInvalid)
	}
	meter := provider.Meter(scopeName)
	decisions, decisionsErr := meter.Int64Counter("authz.decisions",
		metric.WithUnit("{decision}"), metric.WithDescription("Checks, by outcome and permission."))
	cacheEvents, cacheErr := meter.Int64Counter("authz.cache.events",
		metric.WithUnit("{event}"), metric.WithDescription("The cache's hits, misses, bypasses, invalidations and failures."))
	duration, durationErr := meter.Float64Histogram("authz.decision.duration",
		metric.WithUnit("s"), metric.WithDescription("How long checks take."),
		metric.WithExplicitBucketBoundaries(1e-6, 1e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.05, 0.25, 1))
	if err := errors.Join(decisionsErr, cacheErr, durationErr); err != nil {
		return nil, fmt.Errorf("create the instruments: %w", err)
	}
	return instruments{decisions, cacheEvents, duration}.observe, nil
}

func (i instruments) observe(ctx context.Context, event authz.Event) {
	if event.Kind != authz.EventDecision {
		i.cacheEvents.Add(ctx, 1, metric.WithAttributes(attribute.String("authz.cache.event", string(event.Kind))))
		return
	}

	outcome, permission := attribute.String("authz.outcome", outcomeOf(event)), text("authz.permission", event.Question.Permission)
	if event.Err == nil {
		i.decisions.Add(ctx, 1, metric.WithAttributes(outcome, permission))
	} else {
		// The permission may be any text at all, and each would start a time series.
		i.decisions.Add(ctx, 1, metric.WithAttributes(outcome))
	}
	// A denial that was decided elsewhere has no duration.
	if event.Duration > 0 {
		i.duration.Record(ctx, event.Duration.Seconds(), metric.WithAttributes(outcome))
	}
	if span := trace.SpanFromContext(ctx); span.IsRecording() {
		span.AddEvent("authz.decision", trace.WithAttributes(outcome, permission,
			text("authz.scope", event.Question.Scope), text("authz.limit", event.Decision.Limit),
			text("authz.tenant", event.Identity.Tenant), text("authz.principal", event.Identity.Principal)))
	}
}

func outcomeOf(event authz.Event) string {
	switch {
	case event.Err != nil:
		return "error"
	case event.Decision.Allowed:
		return "allowed"
	default:
		return "denied"
	}
}

// text keeps one caller's invalid UTF-8 from failing a whole export.
func text(key, value string) attribute.KeyValue {
	return attribute.String(key, strings.ToValidUTF8(value, "\uFFFD"))
}
