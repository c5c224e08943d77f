package main

import (
	"context"
	"crypto/rand"
	"net/http"
	"time"

	"gorm.io/gorm"
)

func (s *server) invite(w http.ResponseWriter, r *http.Request) error {
	return create(s, func(i *Invitation, org int64, by User) {
		i.Token, i.OrgID, i.InvitedBy, i.EndsAt = rand.Text(), org, by.ID, time.Now().Add(7*24*time.Hour)
	})(w, r)
}

func (s *server) findInvitation(ctx context.Context, token string, guest User) (invitation Invitation, err error) {
	err = s.db.WithContext(ctx).Take(&invitation, "token = ? AND email = ? AND ends_at > now()", token, guest.Email).Error
	return invitation, err
}

func (s *server) accept(w http.ResponseWriter, r *http.Request) error {
	guest := userOf(r.Context())
	invitation, err := s.findInvitation(r.Context(), r.PathValue("invitation"), guest)
	if err != nil {
		return err
	}
	seat := Membership{OrgID: invitation.OrgID, UserID: guest.ID, Role: invitation.Role}
	return answer(w, &seat, s.db.WithContext(r.Context()).Transaction(func(tx *gorm.DB) error {
		if err := changed(tx.Delete(&invitation)); err != nil {
			return err
		}
		return tx.Create(&seat).Error
	}))
}

// seats selects the memberships of the user in the path.
func (s *server) seats(r *http.Request) *gorm.DB {
	query := s.db.WithContext(r.Context()).Model(&Membership{})
	user, err := number(r, "user")
	_ = query.AddError(err) // The statement returns it.
	return query.Where("user_id = ?", user)
}

func (s *server) changeRole(_ http.ResponseWriter, r *http.Request) error {
	body, err := read[Membership](r)
	if err != nil {
		return err
	}
	return changed(s.seats(r).Update("role", body.Role))
}

func (s *server) removeMember(_ http.ResponseWriter, r *http.Request) error {
	return changed(s.seats(r).Delete(&Membership{}))
}

func (s *server) deleteOrg(_ http.ResponseWriter, r *http.Request) error {
	org, err := number(r, "org")
	if err != nil {
		return err
	}
	return changed(s.db.WithContext(r.Context()).Delete(&Org{}, org))
}
