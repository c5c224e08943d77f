package main

import (
	"encoding/json"
	"errors"
	"log/slog"
	"net/http"

	"gorm.io/gorm"
	"gorm.io/gorm/logger"
)

type server struct {
	db      *gorm.DB
	console http.Handler
}

func gormConfig() *gorm.Config { return &gorm.Config{Logger: logger.Discard, TranslateError: true} }

func (s *server) routes() http.Handler {
	mux := http.NewServeMux()
	for pattern, serve := range map[string]handler{
		"POST /signup":                          s.signUp,
		"POST /login":                           s.logIn,
		"POST /invitations/{invitation}/accept": s.accept,
		"GET /orgs":                             list[Org](s),
		"DELETE /orgs/{org}":                    s.deleteOrg,
		"GET /orgs/{org}/members":               list[Membership](s, "User"),
		"PATCH /orgs/{org}/members/{user}":      s.changeRole,
		"DELETE /orgs/{org}/members/{user}":     s.removeMember,
		"POST /orgs/{org}/invitations":          s.invite,
		"POST /orgs/{org}/teams":                create(s, func(t *Team, org int64, _ User) { t.ID, t.OrgID = 0, org }),
		"POST /orgs/{org}/team-members":         create(s, func(*TeamMember, int64, User) {}),
		"GET /orgs/{org}/projects":              list[Project](s),
		"POST /orgs/{org}/projects":             create(s, func(p *Project, org int64, maker User) { p.ID, p.OrgID, p.MadeBy = 0, org, maker.ID }),
		"POST /orgs/{org}/project-teams":        create(s, func(*ProjectTeam, int64, User) {}),
		"GET /orgs/{org}/issues":                list[Issue](s),
		"POST /orgs/{org}/issues":               create(s, func(i *Issue, _ int64, _ User) { i.ID = 0 }),
		"GET /orgs/{org}/labels":                list[Label](s),
		"POST /orgs/{org}/labels":               create(s, func(l *Label, org int64, _ User) { l.ID, l.OrgID = 0, &org }),
	} {
		mux.Handle(pattern, s.identify(serve))
	}
	for pattern, serve := range map[string]handler{
		"GET /{$}": s.home, "POST /sign-in": s.signIn, "POST /sign-out": s.signOut, "POST /switch": switchOrg, "/access": s.access,
	} {
		mux.Handle(pattern, serve)
	}
	return http.MaxBytesHandler(http.NewCrossOriginProtection().Handler(mux), 1<<20)
}

// handler leaves the answer to a failure to ServeHTTP.
type handler func(http.ResponseWriter, *http.Request) error

// refusal is a failure that is the client's, by its status.
type refusal int

func (r refusal) Error() string { return http.StatusText(int(r)) }

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	err := h(w, r)
	status, refused := errors.AsType[refusal](err)
	switch {
	case err == nil:
		return
	case refused:
	case errors.Is(err, gorm.ErrRecordNotFound):
		status = http.StatusNotFound
	case errors.Is(err, gorm.ErrDuplicatedKey):
		status = http.StatusConflict
	case errors.Is(err, gorm.ErrForeignKeyViolated), errors.Is(err, gorm.ErrCheckConstraintViolated):
		status = http.StatusBadRequest
	default:
		slog.ErrorContext(r.Context(), "serve a request", "route", r.Pattern, "error", err)
		status = http.StatusInternalServerError
	}
	http.Error(w, status.Error(), int(status))
}

func read[T any](r *http.Request) (body T, err error) {
	if json.NewDecoder(r.Body).Decode(&body) != nil {
		err = refusal(http.StatusBadRequest)
	}
	return body, err
}

func answer[T any](w http.ResponseWriter, body T, err error) error {
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(w).Encode(body)
}
