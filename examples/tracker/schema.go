package main

import (
	"time"

	"gorm.io/gorm"
)

// User is one person, in any number of organizations.
type User struct {
	ID    int64  `json:"id"`
	Email string `json:"email" gorm:"not null;uniqueIndex"`
}

// Password is what a user logs in with.
type Password struct {
	UserID     int64 `gorm:"primaryKey"`
	User       *User `gorm:"constraint:OnDelete:CASCADE"`
	Salt, Hash []byte
}

// Session is a login, found by its token.
type Session struct {
	Token  string    `json:"token" gorm:"primaryKey"`
	UserID int64     `json:"user_id" gorm:"not null"`
	User   *User     `json:"-" gorm:"constraint:OnDelete:CASCADE"`
	EndsAt time.Time `json:"ends_at"`
}

// Org is a customer.
type Org struct {
	ID          int64        `json:"id"`
	Name        string       `json:"name"`
	Memberships []Membership `json:"-" gorm:"constraint:OnDelete:CASCADE"`
}

// Membership seats a user as a member, an admin or an owner. Removal keeps the row.
type Membership struct {
	ID        int64          `json:"id"`
	OrgID     int64          `json:"org_id" gorm:"not null;index:,composite:seat"`
	UserID    int64          `json:"user_id" gorm:"not null;index:,composite:seat;index"`
	User      *User          `json:"user,omitempty" gorm:"constraint:OnDelete:CASCADE"`
	Role      string         `json:"role" gorm:"not null;check:role IN ('member', 'admin', 'owner')"`
	DeletedAt gorm.DeletedAt `json:"-"`
}

// Invitation offers a membership to whoever has its token and its address.
type Invitation struct {
	Token     string    `json:"token" gorm:"primaryKey"`
	OrgID     int64     `json:"org_id" gorm:"not null;index"`
	Org       *Org      `json:"-" gorm:"constraint:OnDelete:CASCADE"`
	Email     string    `json:"email"`
	Role      string    `json:"role"`
	InvitedBy int64     `json:"invited_by"`
	EndsAt    time.Time `json:"ends_at"`
}

// Team is a set of users, who work on its projects.
type Team struct {
	ID    int64  `json:"id"`
	OrgID int64  `json:"org_id" gorm:"not null;index"`
	Org   *Org   `json:"-" gorm:"constraint:OnDelete:CASCADE"`
	Name  string `json:"name"`
}

// TeamMember puts a user in a team.
type TeamMember struct {
	TeamID int64 `json:"team_id" gorm:"primaryKey"`
	Team   *Team `json:"-" gorm:"constraint:OnDelete:CASCADE"`
	UserID int64 `json:"user_id" gorm:"primaryKey"`
	User   *User `json:"-" gorm:"constraint:OnDelete:CASCADE"`
}

// Project is led by whoever made it.
type Project struct {
	ID     int64  `json:"id"`
	OrgID  int64  `json:"org_id" gorm:"not null;index"`
	Org    *Org   `json:"-" gorm:"constraint:OnDelete:CASCADE"`
	Name   string `json:"name"`
	MadeBy int64  `json:"made_by"`
}

// ProjectTeam puts a team to work on a project.
type ProjectTeam struct {
	ProjectID int64    `json:"project_id" gorm:"primaryKey"`
	Project   *Project `json:"-" gorm:"constraint:OnDelete:CASCADE"`
	TeamID    int64    `json:"team_id" gorm:"primaryKey"`
	Team      *Team    `json:"-" gorm:"constraint:OnDelete:CASCADE"`
}

// Issue knows its project, and not its organization.
type Issue struct {
	ID        int64    `json:"id"`
	ProjectID int64    `json:"project_id" gorm:"not null;index"`
	Project   *Project `json:"-" gorm:"constraint:OnDelete:CASCADE"`
	Title     string   `json:"title"`
}

// Label is an organization's own or, with no OrgID, built in.
type Label struct {
	ID    int64  `json:"id"`
	OrgID *int64 `json:"org_id" gorm:"index"`
	Org   *Org   `json:"-" gorm:"constraint:OnDelete:CASCADE"`
	Name  string `json:"name"`
}

// makeTables brings the schema up to date, and grants it to the role that the server connects as.
func makeTables(owner *gorm.DB, appRole string) error {
	err := owner.AutoMigrate(&User{}, &Password{}, &Session{}, &Org{}, &Membership{}, &Invitation{},
		&Team{}, &TeamMember{}, &Project{}, &ProjectTeam{}, &Issue{}, &Label{})
	if err != nil {
		return err
	}
	for _, name := range []string{"bug", "feature"} {
		if err := owner.Where("org_id IS NULL").FirstOrCreate(&Label{}, Label{Name: name}).Error; err != nil {
			return err
		}
	}
	role := owner.Statement.Quote(appRole)
	return owner.Exec("GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO " + role +
		"; GRANT USAGE ON ALL SEQUENCES IN SCHEMA public TO " + role).Error
}
