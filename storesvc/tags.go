package storesvc

import "google.golang.org/grpc"

// startTags is called once s.regions is set, and stop before that is closed.
func (s *server) startTags(Config, grpc.ServiceRegistrar) (stop func()) { return func() {} }
