<!-- The plant at the other end of the PCI link. -->
<plant scan="200ms" watch="false">
  <logs path="far-logs"/>
  <tags><tag name="wave"><generator shape="sine" period="20s"/></tag></tags>
  <alarms sound="false"><alarm name="high" tags="wave" type="max" value="90"/></alarms>
  <servers><pci listen="127.0.0.1:$far"/></servers>
</plant>
