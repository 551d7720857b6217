package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
)

type user struct{ name, token string }

// service is a running example, with the full name of its protobuf service.
type service struct{ url, name string }

func (d *demo) signIn(ctx context.Context, name, role string) user {
	return user{name, d.postern(ctx, "token", "mint", "--server", d.server, "--subject", name, "--role", role)}
}

func (d *demo) startService(ctx context.Context, program, name string) service {
	return service{d.start(ctx, program, "--server", d.server, "--issuer", d.server+"/dev"), name}
}

// call makes one call and shows it. The demo fails unless it has the wanted outcome.
func (d *demo) call(ctx context.Context, caller user, to service, method, body, want string) {
	if d.err == nil {
		d.err = d.tryCall(ctx, caller, to, method, body, want)
	}
}

// awaitCall is [demo.call] for a service that needs a moment: it has just started, or its rules have just changed.
func (d *demo) awaitCall(ctx context.Context, caller user, to service, method, body, want string) {
	d.await(ctx, func() error { return d.tryCall(ctx, caller, to, method, body, want) })
}

func (d *demo) tryCall(ctx context.Context, caller user, to service, method, body, want string) error {
	outcome, reply, err := post(ctx, to.url+"/"+to.name+"/"+method, caller.token, body)
	switch {
	case err != nil:
		return err
	case outcome != want:
		return fmt.Errorf("%s's call of %s gave %s, and should give %s", caller.name, method, reply, want)
	case outcome == allowed && reply != "{}":
		outcome += " " + reply
	}
	d.sayf("%-5s %s %s -> %s", caller.name, method, body, outcome)
	return d.err
}

// post calls a Connect method with JSON. The outcome is "ok" or the error's code.
func post(ctx context.Context, url, token, body string) (outcome, reply string, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, strings.NewReader(body))
	if err != nil {
		return "", "", err
	}
	request.Header.Set("Authorization", "Bearer "+token)
	request.Header.Set("Content-Type", "application/json")
	response, err := (&http.Client{Timeout: patience}).Do(request)
	if err != nil {
		return "", "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return "", "", err
	}
	var compact bytes.Buffer
	if err := json.Compact(&compact, text); err != nil {
		return "", "", fmt.Errorf("%s answered %s: %s", url, response.Status, text)
	}
	if response.StatusCode == http.StatusOK {
		return allowed, compact.String(), nil
	}
	var refusal struct {
		Code string `json:"code"`
	}
	err = json.Unmarshal(text, &refusal)
	return refusal.Code, compact.String(), err
}
