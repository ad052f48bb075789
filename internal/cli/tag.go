package cli

import "github.com/spf13/cobra"

func newTag(*console) *cobra.Command { return &cobra.Command{Use: "tag"} }
