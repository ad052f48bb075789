package dart

// SetMemory makes a small search or import spill.
func (x *Index) SetMemory(bytes int) { x.memory = bytes }
