package iam

var MatchGlob = matchGlob
