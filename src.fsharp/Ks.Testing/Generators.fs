namespace Ks.Testing
