package e2e

import (
	"encoding/json"
	"strings"
	"testing"
)

// grpcurl is given no .proto files, so whatever works does so by reflection.
func grpcurl(t *testing.T, addr, method, request string) string {
	t.Helper()
	return run(t, tool(t, "grpcurl", "make tools"), "-plaintext", "-d", request, addr, method)
}

// grpcurlStream returns every message of a stream.
func grpcurlStream[T any](t *testing.T, addr, method, request string) (messages []T) {
	t.Helper()
	for stream := json.NewDecoder(strings.NewReader(grpcurl(t, addr, method, request))); stream.More(); {
		var message T
		check(t, stream.Decode(&message))
		messages = append(messages, message)
	}
	return messages
}

// grpcurlRows returns the readable rows of a method of QueryService.
func grpcurlRows[T any](t *testing.T, addr, method, request string) (rows []T) {
	t.Helper()
	for _, message := range grpcurlStream[struct{ Rows []T }](t, addr, "sluice.v1.QueryService/"+method, request) {
		rows = append(rows, message.Rows...)
	}
	return rows
}
