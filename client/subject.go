package client

import (
	"cmp"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	posternv1 "github.com/postern-authz/postern/gen/postern/v1"
	"github.com/postern-authz/postern/identity"
)

// Subject is whom a question is about: a [User], [Principal], [Email], [Token] or
// [Claims], or the result of [Identity].
type Subject interface {
	subjectMessage() (*posternv1.QuerySubject, error)
}

var (
	_ Subject = User("")
	_ Subject = Principal("")
	_ Subject = Email("")
	_ Subject = Token("")
	_ Subject = Claims(nil)
)

// User is the user with this id. It has the roles and claims that the server stores for it.
type User string

func (u User) subjectMessage() (*posternv1.QuerySubject, error) {
	return &posternv1.QuerySubject{Identifier: &posternv1.QuerySubject_UserName{UserName: string(u)}}, nil
}

// Principal is any subject, as "type:id", such as "client:billing".
type Principal string

func (p Principal) subjectMessage() (*posternv1.QuerySubject, error) {
	return &posternv1.QuerySubject{Identifier: &posternv1.QuerySubject_Principal{Principal: string(p)}}, nil
}

// Email is the user with this address.
type Email string

func (e Email) subjectMessage() (*posternv1.QuerySubject, error) {
	return &posternv1.QuerySubject{Identifier: &posternv1.QuerySubject_EmailAddress{EmailAddress: string(e)}}, nil
}

// Token is the holder of an access token, which the server verifies like this program's own.
type Token string

func (t Token) subjectMessage() (*posternv1.QuerySubject, error) {
	return &posternv1.QuerySubject{Identifier: &posternv1.QuerySubject_Token{Token: string(t)}}, nil
}

// Claims is the subject of a token with these claims. They are encoded as JSON.
type Claims map[string]any

func (c Claims) subjectMessage() (*posternv1.QuerySubject, error) {
	claims, err := structOf(c)
	if err != nil {
		return nil, fmt.Errorf("the claims: %w", err)
	}
	if claims == nil {
		claims = new(structpb.Struct)
	}
	return &posternv1.QuerySubject{Identifier: &posternv1.QuerySubject_Claims{Claims: claims}}, nil
}

// Identity returns a caller whose token this program has verified, as [identity.FromContext]
// gives it. It is decided as its token would be, though the server may not accept that token.
func Identity(caller *identity.Principal) Subject { return verified{caller} }

type verified struct{ caller *identity.Principal }

func (v verified) subjectMessage() (*posternv1.QuerySubject, error) {
	if v.caller == nil {
		return nil, errors.New("the identity is nil")
	}
	return &posternv1.QuerySubject{Identifier: &posternv1.QuerySubject_Identity_{Identity: &posternv1.QuerySubject_Identity{
		Principal: v.caller.Name(), ClientId: v.caller.ClientID, Roles: v.caller.Roles, Claims: v.caller.Claims,
	}}}, nil
}

func encodeSubject(subject Subject) (*posternv1.QuerySubject, error) {
	if subject == nil {
		return nil, errors.New("the subject is nil")
	}
	return subject.subjectMessage()
}

// subjectEncoder gives equal subjects one message.
type subjectEncoder struct {
	// bySubject spares a bulk call from encoding its caller's claims for each resource.
	bySubject map[Subject]*posternv1.QuerySubject
	byBytes   map[string]*posternv1.QuerySubject
}

func (e subjectEncoder) encode(subject Subject) (*posternv1.QuerySubject, error) {
	_, isIdentity := subject.(verified) // Not every subject can be a key.
	if isIdentity && e.bySubject[subject] != nil {
		return e.bySubject[subject], nil
	}
	message, err := encodeSubject(subject)
	if err != nil {
		return nil, err
	}
	encoded, err := proto.MarshalOptions{Deterministic: true}.Marshal(message)
	if err != nil {
		return nil, err
	}
	message = cmp.Or(e.byBytes[string(encoded)], message)
	e.byBytes[string(encoded)] = message
	if isIdentity {
		e.bySubject[subject] = message
	}
	return message, nil
}
