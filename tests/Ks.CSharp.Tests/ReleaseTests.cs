using KsCommand;
using Xunit;

namespace FacadeTests;

public sealed class ReleaseTests
{
    // With KS_WRITE_SURFACE set to a path, this also writes today's surface there, for a new release.
    [Fact]
    public void NothingReleasedHasVanishedOrChanged()
    {
        var surface = PublicSurface.Of(AppContext.BaseDirectory, arguments =>
        {
            using StringWriter output = new();
            Commands.Execute(arguments, output, output);
            return output.ToString();
        });
        if (Environment.GetEnvironmentVariable("KS_WRITE_SURFACE") is { Length: > 0 } path)
        {
            File.WriteAllLines(path, surface);
        }

        var released = Directory.GetFiles("surface").SelectMany(File.ReadAllLines).ToList();
        Assert.True(released.Count > 1000);
        Assert.Equal("", string.Join('\n', released.Where(line => !surface.Contains(line))));
    }
}
