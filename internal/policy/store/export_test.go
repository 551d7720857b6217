package store

import (
	"database/sql"
	"time"
)

var ParsePostgres = parsePostgres

func WithPeerTimeout(d time.Duration) Option { return func(s *settings) { s.peerTimeout = d } }

func WithRetainedBytes(n int) Option { return func(s *settings) { s.retainedBytes = n } }

func DB(s Store) *sql.DB { return s.(*database).db } //nolint:forcetypeassert // the only Store
