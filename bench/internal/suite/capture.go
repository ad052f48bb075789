package suite

func capturing(*run) error { return nil }
