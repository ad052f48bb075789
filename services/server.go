package services

import (
	"context"
	"log/slog"
	"runtime/debug"
	"strings"

	grpcprom "github.com/grpc-ecosystem/go-grpc-middleware/providers/prometheus"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/logging"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/recovery"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	reflectionalpha "google.golang.org/grpc/reflection/grpc_reflection_v1alpha"
	"google.golang.org/grpc/status"

	pb "github.com/sluicedb/sluice/api/sluice/v1"
	"github.com/sluicedb/sluice/internal/rpc"
	"github.com/sluicedb/sluice/services/internal/guard"
)

// newServer returns a server with the services that every daemon has.
func newServer(c *Config, g *guard.Guard, n *network, checks *healthServer) (*grpc.Server, *prometheus.Registry) {
	log, metrics := c.Log, grpcprom.NewServerMetrics(grpcprom.WithServerHandlingTimeHistogram())
	door := &door{guard: g, maxStreams: int64(c.MaxStreams), refused: counter("refused_calls_total", "Calls refused by their headers.", "code")}
	forwarder := &forwarder{network: n, forwarded: counter("forwarded_calls_total", "Calls passed on to another daemon.", "role")}
	registry := prometheus.NewRegistry()
	registry.MustRegister(metrics, door.refused, forwarder.forwarded, gauges{n, door},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))

	logger := logging.LoggerFunc(func(ctx context.Context, level logging.Level, msg string, fields ...any) {
		log.Log(ctx, slog.Level(level), msg, fields...)
	})
	logOptions := []logging.Option{logging.WithLogOnEvents(logging.FinishCall), logging.WithLevels(levelOf)}
	// The default handler would send the stack to the caller.
	recovered := recovery.WithRecoveryHandler(func(p any) error {
		log.Error("panic in a call", "panic", p, "stack", string(debug.Stack()))
		return status.Error(codes.Internal, "internal error; the daemon's log has the details")
	})
	server := grpc.NewServer(append(rpc.ServerOptions(
		[]grpc.UnaryServerInterceptor{metrics.UnaryServerInterceptor(), logging.UnaryServerInterceptor(logger, logOptions...), checkUnary, recovery.UnaryServerInterceptor(recovered)},
		[]grpc.StreamServerInterceptor{metrics.StreamServerInterceptor(), logging.StreamServerInterceptor(logger, logOptions...), checkStream, recovery.StreamServerInterceptor(recovered)},
	), grpc.Creds(g.Transport()), grpc.InTapHandle(door.admit), grpc.UnknownServiceHandler(forwarder.handle), grpc.MaxHeaderListSize(maxHeader))...)
	healthpb.RegisterHealthServer(server, checks)
	pb.RegisterClusterServiceServer(server, statusServer{network: n})
	listed := reflection.ServerOptions{Services: listing{server}}
	reflectionpb.RegisterServerReflectionServer(server, reflection.NewServerV1(listed))
	reflectionalpha.RegisterServerReflectionServer(server, reflection.NewServer(listed)) // older tools know no other
	return server, registry
}

const maxHeader = 64 << 10

// listing adds the public services that are forwarded.
type listing struct{ *grpc.Server }

func (l listing) GetServiceInfo() map[string]grpc.ServiceInfo {
	services := l.Server.GetServiceInfo()
	for method := range methods() {
		if name, _, _ := strings.Cut(method[1:], "/"); servedBy[name] != "" {
			services[name] = grpc.ServiceInfo{} // reflection reads only the names
		}
	}
	return services
}

// levelOf keeps quiet about what callers bring on themselves.
func levelOf(code codes.Code) logging.Level {
	switch code {
	case codes.Unknown, codes.Internal, codes.DataLoss:
		return logging.LevelError
	case codes.Unavailable, codes.ResourceExhausted:
		return logging.LevelWarn
	}
	return logging.LevelDebug
}
