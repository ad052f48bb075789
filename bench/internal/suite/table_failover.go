package suite

func tableFailover(*run) error { return nil }
