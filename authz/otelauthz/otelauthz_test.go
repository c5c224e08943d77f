package otelauthz_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/sdk/metric"
	"go.opentelemetry.io/otel/sdk/metric/metricdata"
	"go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/postern-authz/postern/authz"
	"github.com/postern-authz/postern/authz/authztest"
	"github.com/postern-authz/postern/authz/otelauthz"
)

func TestDecisionsAndCacheEventsBecomeMetricsAndSpanEvents(t *testing.T) {
	db := authztest.New(t)
	db.Apply(t, `{version: 1, permissions: {site: [read, manage]}, roles: {viewer: {permissions: ["site:read"]}}}`)
	require.NoError(t, authz.NewAdmin(db.Owner).Assign(t.Context(), authz.Assignment{Tenant: "default", Principal: "user:ana", Role: "viewer"}))
	reader, spans := metric.NewManualReader(), tracetest.NewSpanRecorder()
	observer, err := otelauthz.NewObserver(metric.NewMeterProvider(metric.WithReader(reader)))
	require.NoError(t, err)
	client, err := authz.New(t.Context(), db.App, authz.WithObserver(observer), authz.WithCache(authz.CacheConfig{PollOnly: true, MaxStaleness: time.Hour}))
	require.NoError(t, err)
	defer client.Close()

	ctx, span := trace.NewTracerProvider(trace.WithSpanProcessor(spans)).Tracer("test").Start(t.Context(), "request")
	ctx = authz.WithIdentity(ctx, authz.Identity{Tenant: "default", Principal: "user:ana"})
	require.NoError(t, client.Require(ctx, "site:read", ""))
	require.ErrorIs(t, client.Require(ctx, "site:manage", ""), authz.ErrDenied)
	require.ErrorIs(t, client.Require(ctx, "site:raed", ""), authz.ErrUnknownPermission)
	client.RecordDenial(ctx, authz.Question{Permission: "site:manage", Scope: "site:\xff"})
	span.End()

	var collected metricdata.ResourceMetrics
	require.NoError(t, reader.Collect(ctx, &collected))
	counts := map[string]int64{}
	for _, m := range collected.ScopeMetrics[0].Metrics {
		switch data := m.Data.(type) {
		case metricdata.Sum[int64]:
			for _, point := range data.DataPoints {
				counts[m.Name+" "+point.Attributes.Encoded(attribute.DefaultEncoder())] = point.Value
			}
		case metricdata.Histogram[float64]:
			for _, point := range data.DataPoints {
				counts[m.Name] += int64(point.Count)
			}
		}
	}
	assert.Equal(t, map[string]int64{
		"authz.decisions authz.outcome=allowed,authz.permission=site:read":  1,
		"authz.decisions authz.outcome=denied,authz.permission=site:manage": 2,
		"authz.decisions authz.outcome=error":                               1,
		"authz.decision.duration":                                           3,
		"authz.cache.events authz.cache.event=miss":                         1,
		"authz.cache.events authz.cache.event=hit":                          2,
	}, counts)

	events := spans.Ended()[0].Events()
	require.Len(t, events, 4)
	assert.Equal(t, "authz.decision", events[3].Name)
	assert.Subset(t, events[3].Attributes, []attribute.KeyValue{
		attribute.String("authz.outcome", "denied"), attribute.String("authz.principal", "user:ana"), attribute.String("authz.scope", "site:\uFFFD"),
	})
}

func TestANilProviderIsRefused(t *testing.T) {
	_, err := otelauthz.NewObserver(nil)
	assert.ErrorIs(t, err, authz.ErrInvalid)
}
