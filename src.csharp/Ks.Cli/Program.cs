using System.Runtime.InteropServices;
using System.Text;
using KsCommand;

Console.OutputEncoding = new UTF8Encoding(false);

// SIGXFSZ would end the run at a limit on the size of files. Without it, the one write fails.
using var fileLimit = OperatingSystem.IsWindows() ? null : PosixSignalRegistration.Create((PosixSignal)25, signal => signal.Cancel = true);
return Commands.Execute(args, Console.Out, Console.Error);
