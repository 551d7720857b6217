package devissuer

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"google.golang.org/protobuf/encoding/protojson"
)

// Fetch asks a running development issuer for a token. A machine token without
// Roles gets the role named like its client. A nil client means [http.DefaultClient].
func Fetch(ctx context.Context, client *http.Client, issuerURL string, token Token) (string, error) {
	if token.Subject == "" {
		token.ClientID = cmp.Or(token.ClientID, defaultClientID)
	}
	claims, err := protojson.Marshal(token.Claims)
	if err != nil {
		return "", fmt.Errorf("encode the claims: %w", err)
	}
	form := url.Values{
		"grant_type": {grantType},
		"client_id":  {token.ClientID},
		"subject":    {token.Subject},
		"roles":      token.Roles,
		"claims":     {string(claims)},
		"lifetime":   {token.lifetime().String()},
	}
	endpoint := strings.TrimSuffix(issuerURL, "/") + tokenPath
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, endpoint, strings.NewReader(form.Encode()))
	if err != nil {
		return "", err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := cmp.Or(client, http.DefaultClient).Do(request)
	if err != nil {
		return "", fmt.Errorf("reach the development issuer (is `postern serve --dev` running?): %w", err)
	}
	defer response.Body.Close()

	var answer tokenReply
	err = json.NewDecoder(io.LimitReader(response.Body, 2*maxBodyBytes)).Decode(&answer)
	switch {
	case err == nil && answer.AccessToken != "":
		return answer.AccessToken, nil
	case err == nil && answer.Description != "":
		return "", fmt.Errorf("%s refused: %s", endpoint, answer.Description)
	default:
		return "", fmt.Errorf("%s answered %s and no token; was the server started with --dev?", endpoint, response.Status)
	}
}
