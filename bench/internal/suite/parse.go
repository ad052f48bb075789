package suite

func parsing(*run) error { return nil }
