package client_test

import (
	"encoding/json"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/client"
)

// These tests speak plain gRPC, as a client in another language would.

func rawConn(t *testing.T) (*grpc.ClientConn, *client.Client) {
	addr := startCluster(t, false, "all")
	conn := must(grpc.NewClient("passthrough:///"+addr, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy()))
	t.Cleanup(func() { _ = conn.Close() })
	return conn, dial(t, addr)
}

func TestMalformedWrites(t *testing.T) {
	conn, c := rawConn(t)
	opening := func(text pb.Type) *pb.WriteRequest {
		columns := []*pb.Column{{Name: "key", Type: pb.Type_TYPE_UINT8}, {Name: "name", Type: text}}
		return &pb.WriteRequest{Open: &pb.WriteRequest_Open{Spec: &pb.EpochSpec{Dataset: "run", Key: "key", Columns: columns}}}
	}
	batch := func(offset, size uint32, heap string) *pb.WriteRequest {
		return &pb.WriteRequest{Batch: &pb.Batch{Data: le.AppendUint32(le.AppendUint32([]byte{1}, offset), size), Heap: []byte(heap)}}
	}
	good := opening(pb.Type_TYPE_STRING)
	for phrase, requests := range map[string][]*pb.WriteRequest{
		"must be `open` alone":              {batch(0, 0, "")},
		"is not a dataset name":             {{Open: &pb.WriteRequest_Open{}}},
		`column "name" has no known type`:   {opening(256 + pb.Type_TYPE_STRING)},
		"`open` only once":                  {good, good},
		"not a whole number of 9-byte rows": {good, {Batch: &pb.Batch{Data: make([]byte, 10)}}},
		"points past the 2-byte heap":       {good, batch(1, 2, "ab")},
		"points past the 3-byte heap":       {good, batch(math.MaxUint32, 2, "abc")},
		"bytes of text; the limit is":       {good, batch(0, 1<<20+1, strings.Repeat("a", 1<<20+1))},
		"the text is not UTF-8":             {good, batch(0, 1, "é")},
		"sent 2 rows, but 1 arrived":        {good, batch(0, 2, "é"), {Finish: &pb.WriteRequest_Finish{Rows: 2}}},
	} {
		stream, err := pb.NewWriteServiceClient(conn).Write(t.Context())
		ok(t, err)
		for _, req := range requests {
			ok(t, stream.Send(req))
		}
		for err == nil {
			_, err = stream.Recv()
		}
		if status.Code(err) != codes.InvalidArgument || !strings.Contains(err.Error(), phrase) {
			t.Errorf("got %v, want an invalid argument with %q", err, phrase)
		}
	}
	if got := epochsOf(t, c, "run"); got != nil {
		t.Errorf("epochs %v were committed", got)
	}
	ok(t, put(t.Context(), c, "run", 0, 1))
}

func TestReadableRows(t *testing.T) {
	conn, c := rawConn(t)
	type reading struct {
		Key  float32
		ID   uint64
		N    int64
		Flag bool
		Note *string
	}
	must(write(t.Context(), c, client.EpochSpec{Dataset: "run", Epoch: 200, Key: "key"},
		reading{Key: float32(math.NaN())}, reading{Key: float32(math.Inf(-1)), ID: 1 << 53, N: -1 << 53},
		reading{0.3, math.MaxUint64, -1<<53 - 1, true, new("é")}))
	want := []string{
		`{"epoch":200,"flag":false,"id":9007199254740992,"key":"-Infinity","n":-9007199254740992,"note":null}`,
		`{"epoch":200,"flag":true,"id":"18446744073709551615","key":0.3,"n":"-9007199254740993","note":"é"}`,
		`{"epoch":200,"flag":false,"id":0,"key":"NaN","n":0,"note":null}`,
	}
	for request, want := range map[string][]string{
		`{"selection": {"dataset": "run"}}`:                         want,
		`{"selection": {"dataset": "run", "min": 0.3, "max": 0.3}}`: want[1:2],
		`{"selection": {"dataset": "run", "max": "-Infinity"}}`:     want[:1],
	} {
		req := new(pb.QueryRequest)
		ok(t, protojson.Unmarshal([]byte(request), req))
		stream := must(pb.NewQueryServiceClient(conn).Query(t.Context(), req))
		var got []string
		for resp, err := stream.Recv(); !errors.Is(err, io.EOF); resp, err = stream.Recv() {
			ok(t, err)
			for _, r := range resp.Rows {
				got = append(got, string(must(json.Marshal(r.AsMap()))))
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", request, got, want)
		}
	}
}
