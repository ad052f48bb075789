package dart

// partitionTree is the paper's virtual tree. A term's bytes are its characters'
// indexes, and must be less than the radix. The height is at least 2.
type partitionTree struct{ radix, height int }

// Height is that of the tree in use. The paper derives it from the number of
// stores, and has this for up to 256; it is fixed so that no term ever changes nodes.
const Height = 2

var tree = partitionTree{radix: 256, height: Height}

func (t partitionTree) leaves() int {
	n := 1
	for range t.height {
		n *= t.radix
	}
	return n
}

// char returns the character at a level of the tree, from 1 on. A short term is
// padded with its last, but never beyond the leaf level: the paper's Table 1 has a
// missing post-leaf character count as 0, though its text does not.
func (t partitionTree) char(term string, level int) int {
	switch {
	case level <= len(term):
		return int(term[level-1])
	case level > t.height || term == "":
		return 0
	}
	return int(term[len(term)-1])
}

// nodes returns a term's base and alternative node, by equations 2 to 6.
func (t partitionTree) nodes(term string) [2]int {
	k, base := t.radix, 0
	for level := 1; level <= t.height; level++ {
		base = base*k + t.char(term, level)
	}
	root := t.leaves() / k
	start := (t.char(term, 1) + (k+1)/2) % k * root // modulo k, where the paper has the number of leaves
	pre, on, post := t.char(term, t.height-1), t.char(term, t.height), t.char(term, t.height+1)
	major, minor := (pre+on+post)%k, max(post-on-pre, pre+on-post)%k
	return [2]int{base, start + (base+major*(root/k)+minor)%root}
}

// below returns every node that a term with a prefix can be on, some perhaps twice.
func (t partitionTree) below(prefix string) []int {
	own := t.nodes(prefix)
	switch {
	case len(prefix) > t.height:
		return own[:]
	case len(prefix) == t.height:
		nodes := own[:]
		for c := range t.radix {
			nodes = append(nodes, t.nodes(prefix + string([]byte{byte(c)}))[1])
		}
		return nodes
	}
	root := t.leaves() / t.radix
	nodes := make([]int, 0, 2*root)
	for i := range root {
		nodes = append(nodes, own[0]/root*root+i, own[1]/root*root+i)
	}
	return nodes
}

// replica returns the node of a copy, by equation 7. Copy 0 is on the node itself.
func (t partitionTree) replica(node, copy int) int {
	return (node + t.leaves()/t.radix*copy) % t.leaves()
}
