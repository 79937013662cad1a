"""What every subject needs to aim its draws: modes, normal mixtures and their refit.

Everything here lives in the space of independent standard normals, and holds points as the
columns of a (dim, n) array. Internal: these names may change.

| file | job |
|---|---|
| `modes` | find the likeliest points of an event, and the normal law that suits each |
| `frames` | turn the axes to suit a score whose inputs interact |
| `mixture` | a mixture of any laws, its weights, and its refit by cross-entropy |
| `shifts` | laws for many inputs: shifted normals, and a jump of one input |
| `tiles` | draws of `shifts` from inside a kernel, for the cheapest losses |
| `normals` | a law for few inputs, or few directions: normals with full covariances |
| `subspace` | the few directions in which weighted points differ from standard normals |
| `weights` | the arithmetic that the fits share |
| `aiming` | aim a sampler at a VaR, whose level is not known in advance |
"""
