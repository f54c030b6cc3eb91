% Writes the files in this folder: octave-cli make.m && gzip -9nf hdf5.h5
save_header_format_string("# Created by Octave");
A = [0.5 -1.25 1234.5; 2 0.125 -3];
Z = A + 1i * flipud(A);
S = sparse(triu(Z));
F = single(A);
B = A > 0;
y = [1 2];
note = "run 3";
cells = {1, "a"};
save -hdf5 hdf5.h5
save -v7 v7.mat
save -binary binary.mat A
