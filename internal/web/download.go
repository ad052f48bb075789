package web

import (
	"mime"
	"net/http"
	"time"

	"github.com/sluicedb/sluice/internal/fault"
	"github.com/sluicedb/sluice/internal/frontend"
	"github.com/sluicedb/sluice/internal/output"
)

// stallTime is how long a download may stand still, holding its query open.
const stallTime = 5 * time.Minute

// download streams a result exactly as --output writes it.
func download(w http.ResponseWriter, c call) error {
	format, err := output.Find(c.field("output"))
	if err != nil {
		return err
	}
	if !c.ProtoAtLeast(1, 1) {
		return fault.Invalid.Errorf("downloads need HTTP/1.1, without which one that was cut short would look whole; set the proxy to use it")
	}
	r, err := c.start()
	if err != nil {
		return err
	}
	defer r.Close()
	schema, err := frontend.Schema(r.Columns())
	if err != nil {
		return err
	}
	file := &attachment{to: w, name: c.field("dataset") + "." + format.Name}
	writer := format.New(file, schema, output.Options{})
	if _, err = frontend.Drain(r, writer.Write); err == nil {
		err = writer.Close()
	} else {
		writer.Abort()
	}
	if err != nil && file.begun {
		panic(http.ErrAbortHandler) // which leaves out the last chunk, so that the browser reports a failure
	} else if err == nil {
		file.begin() // in case it is empty
	}
	return err
}

// attachment sends its headers with the first byte, so that until then a failure can be explained.
type attachment struct {
	to    http.ResponseWriter
	name  string
	begun bool
}

func (a *attachment) begin() {
	if !a.begun {
		a.begun = true
		a.to.Header().Set("Content-Type", "application/octet-stream")
		a.to.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": a.name}))
	}
}

func (a *attachment) Write(p []byte) (int, error) {
	a.begin()
	_ = http.NewResponseController(a.to).SetWriteDeadline(time.Now().Add(stallTime)) // not every writer has one
	return a.to.Write(p)
}
