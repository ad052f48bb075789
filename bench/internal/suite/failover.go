package suite

func failover(*run) error { return nil }
