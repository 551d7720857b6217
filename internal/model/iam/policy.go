package iam

import "github.com/postern-authz/postern/internal/model"

var Kinds []*model.Kind

type Policy struct{}

func (p Policy) Apply(_ []model.Change) Policy { return p }
