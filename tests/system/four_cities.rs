//! The network of the tests on Vault and Consul.

pub const LONDON: usize = 0;
pub const VIRGINIA: usize = 1;
pub const OHIO: usize = 2;
/// It has only clients.
pub const CHICAGO: usize = 3;
/// Virginia is nearer to London than Ohio is, so a bare step-down would choose it.
pub const RTTS: [[f64; 4]; 4] =
    [[0., 80., 90., 96.], [80., 0., 12., 22.], [90., 12., 0., 10.], [96., 22., 10., 0.]];
