using System.Text;
using KsCommand;

Console.OutputEncoding = new UTF8Encoding(false);
return Commands.Execute(args, Console.Out, Console.Error);
