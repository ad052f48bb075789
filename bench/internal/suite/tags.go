package suite

func tagSearch(*run) error { return nil }
