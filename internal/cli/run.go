package cli

import "github.com/spf13/cobra"

func newRun(*console) *cobra.Command { return &cobra.Command{Use: "run"} }
