package main

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	openfgav1 "github.com/openfga/api/proto/openfga/v1"
	"github.com/openfga/language/pkg/go/transformer"
	"github.com/openfga/openfga/pkg/server"
	"github.com/openfga/openfga/pkg/server/config"
	fgamigrate "github.com/openfga/openfga/pkg/storage/migrate"
	"github.com/openfga/openfga/pkg/storage/postgres"
	"github.com/openfga/openfga/pkg/storage/sqlcommon"

	"github.com/postern-authz/postern/authz"
)

// fgaModel is postern.yaml as far as miner:read goes. All roles that grant it
// are one relation, which is the least work for OpenFGA.
const fgaModel = `model
  schema 1.1
type user
type group
  relations
    define member: [user]
type org
  relations
    define reader: [user, group#member]
type region
  relations
    define org: [org]
    define reader: [user, group#member] or reader from org
type site
  relations
    define region: [region]
    define locked: [user]
    define reader: [user, group#member] or (reader from region but not locked)
type miner
  relations
    define site: [site]
    define owner: [user]
    define reader: [user] or owner or reader from site
`

// At its deadline ListObjects returns what it has, with no error.
const listDeadline = 10 * time.Second

// openFGA runs as a library on the benchmark's own database. Its caches are off by default.
type openFGA struct {
	// listers are its two algorithms for ListObjects, the default first.
	listers      []*server.Server
	store, model string
}

func (b *bench) startOpenFGA(ctx context.Context) (*openFGA, error) {
	progress("loading OpenFGA")
	err := fgamigrate.RunMigrations(fgamigrate.MigrationConfig{Engine: "postgres", URI: b.OwnerURL, Timeout: time.Minute, PingTimeout: time.Minute})
	if err != nil {
		return nil, err
	}
	var listers []*server.Server
	for _, pipeline := range []bool{true, false} {
		datastore, err := postgres.New(b.OwnerURL, sqlcommon.NewConfig(sqlcommon.WithMaxOpenConns(30), sqlcommon.WithMinIdleConns(10)))
		if err != nil {
			return nil, err
		}
		// Its defaults would cut a list short, at 1,000 objects or three seconds.
		lister, err := server.NewServerWithOpts(server.WithDatastore(datastore), server.WithListObjectsPipelineEnabled(pipeline),
			// OpenFGA's own server turns this on, and the library does not.
			server.WithExperimentals(config.ExperimentalPipelineListObjects),
			server.WithListObjectsMaxResults(0), server.WithListObjectsDeadline(listDeadline))
		if err != nil {
			return nil, err
		}
		listers, b.closers = append(listers, lister), append(b.closers, lister.Close)
	}
	service := listers[0]

	store, err := service.CreateStore(ctx, &openfgav1.CreateStoreRequest{Name: "bench"})
	if err != nil {
		return nil, err
	}
	parsed, err := transformer.TransformDSLToProto(fgaModel)
	if err != nil {
		return nil, err
	}
	written, err := service.WriteAuthorizationModel(ctx, &openfgav1.WriteAuthorizationModelRequest{
		StoreId: store.GetId(), SchemaVersion: parsed.GetSchemaVersion(), TypeDefinitions: parsed.GetTypeDefinitions(),
	})
	if err != nil {
		return nil, err
	}
	load, err := files.ReadFile("openfga.sql")
	if err != nil {
		return nil, err
	}
	if err := b.exec(ctx, fmt.Sprintf("SET bench.store = '%s'; %s", store.GetId(), load)); err != nil {
		return nil, err
	}
	return &openFGA{listers, store.GetId(), written.GetAuthorizationModelId()}, b.vacuum(ctx)
}

func (f *openFGA) check(ctx context.Context, p probe) (bool, error) {
	response, err := f.listers[0].Check(ctx, &openfgav1.CheckRequest{
		StoreId: f.store, AuthorizationModelId: f.model,
		TupleKey: &openfgav1.CheckRequestTupleKey{User: p.Principal, Relation: "reader", Object: strings.Replace(p.Scope, ":", ":1-", 1)},
	})
	return response.GetAllowed(), err
}

func (f *openFGA) page(ctx context.Context, lister *server.Server, on querier, principal string) (uint64, error) {
	response, err := lister.ListObjects(ctx, &openfgav1.ListObjectsRequest{
		StoreId: f.store, AuthorizationModelId: f.model, Type: "miner", Relation: "reader", User: principal,
	})
	if err != nil {
		return 0, err
	}
	ids := make([]int64, len(response.GetObjects()))
	for i, object := range response.GetObjects() {
		if ids[i], err = strconv.ParseInt(strings.TrimPrefix(object, "miner:1-"), 10, 64); err != nil {
			return 0, err
		}
	}
	return digest(ctx, on, page.byHand(where{sql: "m.id = ANY ($2)", args: []any{ids}}), 1, ids)
}

func (b *bench) againstOpenFGA(ctx context.Context) error {
	fga, err := b.startOpenFGA(ctx)
	if err != nil {
		return err
	}
	probes, err := b.probes(ctx, maxRounds)
	if err != nil {
		return err
	}
	uncached, err := b.client(ctx)
	if err != nil {
		return err
	}
	took, err := raceOne(5*time.Second, checking(ctx, uncached, probes), asking(probes, func(p probe) (bool, error) { return fga.check(ctx, p) }))
	if err != nil {
		return err
	}
	comparison("Against OpenFGA")
	faster("Uncached `Check`", took[0], took[1])

	cached, err := b.client(ctx, authz.WithCache(authz.CacheConfig{}))
	if err != nil {
		return err
	}
	defer cached.Close()
	for _, c := range b.callers[:typicalCallers] {
		progress("ListObjects for %s", c.name)
		if err := b.firstPage(ctx, fga, cached, c); err != nil {
			return err
		}
	}
	return nil
}

// firstPage counts the faster of the algorithms that finish.
func (b *bench) firstPage(ctx context.Context, fga *openFGA, client *authz.Client, c caller) error {
	contenders := heat{page.underRLS(ctx, client, c)}
	for _, lister := range fga.listers {
		theirs := func(int) (uint64, error) { return fga.page(ctx, lister, b.owner, c.identity.Principal) }
		start := time.Now()
		if _, err := theirs(0); time.Since(start) < listDeadline {
			if err != nil {
				return err
			}
			contenders = append(contenders, theirs)
		}
	}
	took, err := raceOne(2*time.Second, contenders...)
	if err != nil {
		return err
	}

	work := "First page, for " + c.name
	if len(took) > 1 {
		faster(work, took[0], slices.Min(took[1:]))
		return nil
	}
	least := ratio(listDeadline, took[0])
	row(work, brief(took[0]), "unfinished after "+brief(listDeadline), "over "+times(least)+" faster")
	return nil
}
