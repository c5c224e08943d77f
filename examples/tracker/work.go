package main

import (
	"net/http"
	"strconv"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"
)

// list serves every row of a table, with the named associations.
func list[T any](s *server, associations ...string) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		query, rows := s.db.WithContext(r.Context()).Order("id"), []T{}
		for _, name := range associations {
			query = query.Preload(name)
		}
		err := query.Find(&rows).Error
		return answer(w, rows, err)
	}
}

// create inserts the row in the body, once fill has set what the client does not choose.
func create[T any](s *server, fill func(row *T, org int64, by User)) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		org, err := number(r, "org")
		if err != nil {
			return err
		}
		row, err := read[T](r)
		if err != nil {
			return err
		}
		fill(&row, org, userOf(r.Context()))
		return answer(w, &row, s.db.WithContext(r.Context()).Omit(clause.Associations).Create(&row).Error)
	}
}

func number(r *http.Request, name string) (int64, error) {
	id, err := strconv.ParseInt(r.PathValue(name), 10, 64)
	if err != nil {
		return 0, gorm.ErrRecordNotFound
	}
	return id, nil
}

// changed fails if a write found no row.
func changed(result *gorm.DB) error {
	if result.Error == nil && result.RowsAffected == 0 {
		return gorm.ErrRecordNotFound
	}
	return result.Error
}
