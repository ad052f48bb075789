// Package web serves the read-only page that docs/web.md describes. It reaches
// data only through the SDK, and has no rights but those that a Connector gives.
//
// The page is "/". All under "/ui/", its files and the calls in "/ui/api/", is
// private to it and changes with it.
package web

import (
	"embed"
	"encoding/json"
	"io/fs"
	"net/http"
	"time"

	"github.com/sluicedb/sluice/client"
	"github.com/sluicedb/sluice/internal/fault"
)

//go:embed static
var embedded embed.FS

// policy lets the page load only its own files. It frames itself to hear why a download was refused.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"frame-src 'self'; form-action 'self'; frame-ancestors 'self'; base-uri 'none'; require-trusted-types-for 'script'"

const (
	maxRequest  = 1 << 20
	requestTime = 30 * time.Second
)

// Config says what the page shows, and to whom.
type Config struct {
	Connect Connector
	// Hosts are the names, besides localhost and IP addresses, by which the page may be reached without a token.
	Hosts []string
	// Target gives the flags by which a command reaches the same data, for a browser that dialled host.
	Target func(host string) []string
}

// call is one request for data.
type call struct {
	*http.Request
	client *client.Client
}

// New returns the page.
func New(c Config) http.Handler {
	files, _ := fs.Sub(embedded, "static") // fails only for a malformed name
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, files, "index.html") })
	mux.HandleFunc("GET /ui/{file}", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, files, r.PathValue("file")) })
	mux.Handle("POST /ui/api/download", c.admit(download))
	for name, answer := range map[string]func(call) (any, error){
		"datasets": c.datasets, "epochs": epochs, "tags": tags, "search": search,
		"histograms": histograms, "count": count, "rows": rows,
		"layout": layout, "copies": copies, "tables": tables, "status": status,
	} {
		mux.Handle("POST /ui/api/"+name, c.admit(asJSON(answer)))
	}
	sameOrigin := http.NewCrossOriginProtection().Handler(mux)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", policy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Referrer-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		sameOrigin.ServeHTTP(w, r)
	})
}

// admit runs serve with the caller's rights, and reports a failure as plain text.
func (c Config) admit(serve func(http.ResponseWriter, call) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if err := readForm(w, r); err != nil {
			http.Error(w, "the request is not a form of at most 1 MiB", http.StatusBadRequest)
			return
		}
		data, release, err := c.connect(r)
		if err == nil {
			defer release()
			err = serve(w, call{r, data})
		}
		if err != nil {
			http.Error(w, err.Error(), statusOf(err))
		}
	}
}

// readForm comes before the token is known, so it bounds what anyone can hold.
func readForm(w http.ResponseWriter, r *http.Request) error {
	r.Body = http.MaxBytesReader(w, r.Body, maxRequest)
	connection := http.NewResponseController(w) // not every writer has deadlines
	_ = connection.SetReadDeadline(time.Now().Add(requestTime))
	err := r.ParseForm()
	if err == nil {
		_ = connection.SetReadDeadline(time.Time{}) // or it would cancel a long answer
	}
	return err
}

func asJSON(answer func(call) (any, error)) func(http.ResponseWriter, call) error {
	return func(w http.ResponseWriter, c call) error {
		value, err := answer(c)
		if err != nil {
			return err
		}
		text, err := json.Marshal(value)
		if err == nil {
			w.Header().Set("Content-Type", "application/json")
			_, _ = w.Write(text) // fails only if nobody is listening
		}
		return err
	}
}

func statusOf(err error) int {
	switch fault.KindOf(err) {
	case fault.Invalid:
		return http.StatusBadRequest
	case fault.Unauthenticated:
		return http.StatusUnauthorized
	case fault.Denied:
		return http.StatusForbidden
	case fault.NotFound:
		return http.StatusNotFound
	case fault.Unavailable, fault.Aborted, fault.Exhausted:
		return http.StatusServiceUnavailable
	}
	return http.StatusInternalServerError
}
