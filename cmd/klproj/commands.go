package main

import "github.com/spf13/cobra"

// commands lists the commands in the order of the help.
func commands() []*cobra.Command {
	return []*cobra.Command{
		newDemoCommand(),
		newRunCommand(),
		newBrokerCommand(),
		newSendCommand(),
		newTailCommand(),
		newFitCommand(),
		newApplyCommand(),
		newCompareCommand(),
		newModelCommand(),
	}
}
