package services

import (
	"context"
	"fmt"
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/cluster"
	"github.com/sluicedb/sluice/internal/rpc"
)

type statusServer struct {
	pb.UnimplementedClusterServiceServer
	network *network
}

func (s statusServer) Status(context.Context, *pb.StatusRequest) (*pb.StatusResponse, error) {
	return s.network.gossip.Status(), nil
}

// healthServer says of the service "" that the daemon is up, and of rpc.ReadyService that an ingest can start.
type healthServer struct {
	*health.Server
	network *network
}

func newHealth(n *network) *healthServer {
	h := &healthServer{health.NewServer(), n}
	h.SetServingStatus(rpc.ReadyService, healthpb.HealthCheckResponse_NOT_SERVING)
	return h
}

func servingIf(ready bool) healthpb.HealthCheckResponse_ServingStatus {
	if ready {
		return healthpb.HealthCheckResponse_SERVING
	}
	return healthpb.HealthCheckResponse_NOT_SERVING
}

// update is for those who watch.
func (h *healthServer) update() {
	h.SetServingStatus(rpc.ReadyService, servingIf(len(h.missing(context.Background())) == 0))
}

func (h *healthServer) Check(ctx context.Context, req *healthpb.HealthCheckRequest) (*healthpb.HealthCheckResponse, error) {
	if req.Service != rpc.ReadyService {
		return h.Server.Check(ctx, req)
	}
	missing := h.missing(ctx)
	return &healthpb.HealthCheckResponse{Status: servingIf(len(missing) == 0)}, grpc.SetTrailer(ctx, metadata.MD{rpc.MissingTrailer: missing[:min(len(missing), 8)]})
}

func (h *healthServer) missing(ctx context.Context) []string {
	if up, _ := h.Server.Check(ctx, &healthpb.HealthCheckRequest{}); up.GetStatus() != healthpb.HealthCheckResponse_SERVING {
		return []string{"this daemon is stopping"}
	}
	missing := h.network.gossip.Status().Missing
	// A rolling restart must not go on to the next reneg daemon until this one could take over.
	if obstacle := h.network.gossip.Obstacle(); obstacle != nil && len(h.network.Members(cluster.Reneg)) > 0 {
		missing = append(missing, fmt.Sprintf("this reneg daemon could not lead: %v", obstacle))
	}
	return missing
}

func newHandler(metrics *prometheus.Registry, h *healthServer) *http.ServeMux {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(metrics, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /live", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprintln(w, "alive") })
	mux.HandleFunc("GET /ready", func(w http.ResponseWriter, r *http.Request) {
		if missing := h.missing(r.Context()); len(missing) > 0 {
			http.Error(w, strings.Join(missing, "\n"), http.StatusServiceUnavailable)
			return
		}
		_, _ = fmt.Fprintln(w, "ready")
	})
	return mux
}
