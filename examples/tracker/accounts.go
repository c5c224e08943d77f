package main

import (
	"cmp"
	"context"
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"strings"
	"time"

	"gorm.io/gorm"
)

type login struct{ Email, Password, Org string }

func hash(password string, salt []byte) ([]byte, error) {
	return pbkdf2.Key(sha256.New, password, salt, 600_000, sha256.Size)
}

func newSession(user int64) Session {
	return Session{Token: rand.Text(), UserID: user, EndsAt: time.Now().Add(24 * time.Hour)}
}

// signUp makes a user and, if they name one, an organization that they own. The database chooses both keys.
func (s *server) signUp(w http.ResponseWriter, r *http.Request) error {
	body, err := read[login](r)
	if err != nil || body.Email == "" || body.Password == "" {
		return refusal(http.StatusBadRequest)
	}
	password := Password{User: &User{Email: body.Email}, Salt: []byte(rand.Text())}
	if password.Hash, err = hash(body.Password, password.Salt); err != nil {
		return err
	}
	var session Session
	return answer(w, &session, s.db.WithContext(r.Context()).Transaction(func(tx *gorm.DB) error {
		if err := tx.Create(password.User).Error; err != nil {
			return err
		}
		password.UserID, session = password.User.ID, newSession(password.User.ID)
		if err := tx.Omit("User").Create(&password).Error; err != nil {
			return err
		}
		if err := tx.Create(&session).Error; err != nil || body.Org == "" {
			return err
		}
		return tx.Create(&Org{Name: body.Org, Memberships: []Membership{{UserID: session.UserID, Role: "owner"}}}).Error
	}))
}

func (s *server) logIn(w http.ResponseWriter, r *http.Request) error {
	body, err := read[login](r)
	if err != nil {
		return err
	}
	session, err := s.startSession(r.Context(), body)
	return answer(w, &session, err)
}

func (s *server) startSession(ctx context.Context, body login) (Session, error) {
	db, stored := s.db.WithContext(ctx), Password{}
	if err := db.Joins("User").Limit(1).Find(&stored, `"User".email = ?`, body.Email).Error; err != nil {
		return Session{}, err
	}
	given, err := hash(body.Password, stored.Salt)
	if err != nil || subtle.ConstantTimeCompare(given, stored.Hash) != 1 {
		return Session{}, refusal(http.StatusUnauthorized)
	}
	session := newSession(stored.UserID)
	err = db.Create(&session).Error
	return session, err
}

// authenticate finds the user by the token in the Authorization header, or else in a cookie.
func (s *server) authenticate(r *http.Request) (User, error) {
	var session Session
	token := cmp.Or(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "), cookie(r, "session"))
	err := s.db.WithContext(r.Context()).Joins("User").Take(&session, "token = ? AND ends_at > now()", token).Error
	if errors.Is(err, gorm.ErrRecordNotFound) {
		return User{}, refusal(http.StatusUnauthorized)
	} else if err != nil {
		return User{}, err
	}
	return *session.User, nil
}

type userKey struct{}

func withUser(ctx context.Context, user User) context.Context {
	return context.WithValue(ctx, userKey{}, user)
}

func userOf(ctx context.Context) User {
	user, _ := ctx.Value(userKey{}).(User)
	return user
}

// cleanUp deletes the sessions and invitations that have ended, in every organization.
func (s *server) cleanUp(ctx context.Context) error {
	db := s.db.WithContext(ctx)
	return errors.Join(db.Delete(&Session{}, "ends_at < now()").Error, db.Delete(&Invitation{}, "ends_at < now()").Error)
}
