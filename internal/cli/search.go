package cli

import "github.com/spf13/cobra"

func newSearch(*console) *cobra.Command { return &cobra.Command{Use: "search"} }
